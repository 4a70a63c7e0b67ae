package send

// A Budget divides a sender's memory, in bytes. All destinations and all transfers
// that overlap share it. The index of the files is held beside it.
type Budget struct {
	Content   int64 // of files, or of a stream
	Workspace int64 // for computing recovery blocks
	Rows      int64 // recovery blocks; the rest wait in a temporary file
	Packets   int64 // that are ready for the links
}

// FilesBudget is for one transfer. Its buffers are made once and leave little garbage.
func FilesBudget(memory int64) Budget {
	// Keeping small files only saves opening them again, so it gets nothing of a small
	// memory. Of the rest it gets what makes a third of the default 512 MiB.
	const small = 128 << 20
	return Budget{Content: max(memory-small, 0) * 4 / 9, Workspace: memory / 3, Rows: memory / 8, Packets: memory / 16}
}

// The transfers of a series leave their buffers behind, so these two keep a third
// free for garbage and for the program.

// PipeBudget holds two pieces: one is sent while the next is read. A piece is small
// enough for the encoder to work in little room.
func PipeBudget(memory int64) Budget {
	return Budget{Content: memory / 2, Workspace: memory / 16, Rows: memory / 16, Packets: memory / 32}
}

// FolderBudget holds one batch, and leaves room to encode a file that is far larger.
func FolderBudget(memory int64) Budget {
	return Budget{Content: memory / 4, Workspace: memory / 4, Rows: memory / 8, Packets: memory / 32}
}

// each returns the part for one of so many destinations.
func (b Budget) each(destinations int) Budget {
	n := int64(destinations)
	return Budget{Content: b.Content / n, Workspace: b.Workspace / n, Rows: b.Rows / n, Packets: b.Packets / n}
}
