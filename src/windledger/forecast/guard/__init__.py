"""Detection and repair of faulty weather inputs. Thresholds were chosen on La Haute Borne."""
