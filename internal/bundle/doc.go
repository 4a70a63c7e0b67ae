// Package bundle packs files into a manifest and zstd frames, and unpacks them again.
//
// The [Manifest] lists entries. A file is a list of runs: new bytes, which are the next ones
// in the frames; zeros; bytes of an earlier file of the bundle; or bytes of a file that the
// receiver holds. A bundle travels as an ordinary transfer of those two files.
//
//	Pack, or a Packer   reads the files, finds what repeats, and fills a spool
//	Open                reads the manifest of a transfer, within limits
//	Unpack              builds and verifies each file in a working directory
//
// The package knows no socket. docs/wire.md has the format.
package bundle
