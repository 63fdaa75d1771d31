! The processor starts here, at address 0. The loader has cleared the rest of memory.
! This is LANai 4 code as it stands: the instruction after each branch always runs.

	.text
	.type start, @function
start:
	mov 0, %r30			! No interrupts: the program polls.
	mov PROGRAM_END, %sp
	bt main
	st %r0, [--%sp]			! `main` never returns.
	.size start, . - start

! A panic ends here.
	.type abort, @function
abort:
	bt abort
	nop
	.size abort, . - abort
