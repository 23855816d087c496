"""`decode`: a recording through the receiver, whole or in stretches on several cores."""
