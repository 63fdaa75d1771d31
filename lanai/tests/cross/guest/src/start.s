! Calls `call` with the three arguments at 0x8000, and leaves its result in place of the first.
	.text
	mov 0x8000, %sp
	mov .Ldone, %rca
	bt call
	st %rca, [--%sp]
.Ldone:	st %rv, 0[%sp]
	.type halt, @function
halt:	bt halt
	nop
! A panic jumps out of memory, which faults.
abort:	bt 0x100000
	nop
