"""Names that the nodes share with what starts them."""

REPORT_FOLDER = "MSDDP_MPC_REPORTS"  # the variable that says where to leave figures for `run`
DELAYED_POLICY = "policy_delayed"
TASK_REPORT = "report.txt"  # in that folder: the verdict of a task's simulator, as JSON
