"""The figures and claims of Kailasham and Khair (2022), as runs, plots and criteria."""
