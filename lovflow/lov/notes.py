"""The words by which a result is known to distrust its LOV. A reader finds them here without loading the compiler."""

NOT_STRAIGHT = "the uncertainty is too large for a straight LOV to be trusted"
