// Package archive works with .par3 files on disk.
//
// A [Creator] writes a set beside the files that it protects, or inside a ZIP file. A
// [Repairer] verifies or repairs those files, or rescues them from a disk image. An
// [Extender] adds to a set's recovery blocks, and [List] describes a set.
package archive

// The way of a new set:
//
//	chooseFiles   the base directory, and the files in it       selection.go
//	dedup.Pack    their blocks, each stored once
//	draft         the set, its rows and a reader of its blocks  draft.go
//	describe      the index packets                             index.go
//	volumeWriter  the .par3 files                               write.go
//
// CreateInside makes its draft from a ZIP file, and writes the packets into that. It
// takes out those of a protection that the file has outgrown (inside_earlier.go).
//
// The way of a repair:
//
//	inputs           the files with packets, and their sets     inputs.go
//	search.Searcher  what is intact, and what survives
//	solve            the lost blocks                            solve.go
//	rebuild          a copy of each damaged file                rebuild.go
//	inplace.Mender   or only its wrong ranges                   inplace.go
//	place            the copies named, and the old files kept   placing.go
//
// If a file then has a wrong hash, the solve is tried without some packets (trials.go).
// What is left of a file beyond repair may be written too (partial.go).
//
// If the index has lost packets for good, a repair takes that way with what is left
// of the tree (remains.go, losttails.go).
//
// Of several sets in one file, the last that has a path counts (versions.go).
//
// Verify ends with judge in place of place. Rescue first has package salvage
// collect the packets, and then repairs from those. All of them read through package
// sector, so that a bad sector costs only what lay in it.
//
// The way of a renewal or an extension:
//
//	protection.Set  which .par3 files are damaged or missing   protection.go
//	upkeep          verified blocks, their rows and the index  upkeep.go
//	renew           each of those files again                  renew.go
//	extension       further volumes, or a ZIP file anew        extend.go
