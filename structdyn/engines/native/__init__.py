"""Small functions as arithmetic on single numbers, compiled by LLVM. Nothing outside this folder knows of LLVM."""
