"""What to do: a policy turns the data into a model and a gain.

`interface` says what a policy is, `table2` holds the paper's, and `catalogue` names them all.
"""

from lqcore.policies.table2 import (
    ARBMLE,
    CE,
    IP,
    OFULQ,
    RBMLE,
    RCE,
    TS,
    Decaying,
    EarlyExcitation,
    Numeric,
    Oracle,
    StabL,
)

__all__ = ["ARBMLE", "CE", "IP", "OFULQ", "RBMLE", "RCE", "TS", "Oracle", "StabL"]
__all__ += ["Decaying", "EarlyExcitation", "Numeric"]
