package archive

import (
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/survey"
)

// Causes, for [errors.Is]. Package transport has those that a transfer can have too, such as its RoomError.
var (
	// ErrIndexLost says that too little is left of a set's list of files.
	ErrIndexLost = inputset.ErrIncomplete
	// ErrRebuiltAsCopy says that room is lacking for a copy, which a repair in place does not need.
	ErrRebuiltAsCopy = limits.ErrRebuiltAsCopy
	// ErrOverwrittenKept says that room is lacking to keep what a repair in place overwrites.
	ErrOverwrittenKept = limits.ErrOverwrittenKept
)

// A MissingParentError reports a Child set that builds on a Parent which was not found.
type MissingParentError = survey.MissingParentError
