// Package codec turns a set's blocks into recovery blocks and back.
//
// A [Shape] is the matrix for a number of blocks, and a [Set] adds the set's identity.
// [Set.Encode] computes rows, and a [Selection] wraps blocks or rows in packets. A
// [Decoder] takes the packets of one matrix as they come, and a [Layered] joins the
// decoders of several. [Nest] packs an index as a set of its own, and a [NestedIndex]
// unpacks it.
//
// Block i is input i/C of cohort i%C, and recovery block r is row r/C of cohort
// r%C. So the cohorts' inputs, and their rows, lie side by side in stripes.
package codec
