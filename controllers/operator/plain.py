def check_solver(name: str) -> None:
    pass
