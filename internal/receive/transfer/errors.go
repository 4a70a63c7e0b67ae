package transfer

// A ClaimError refuses what a transfer's vital packets claim. That is not the
// last word: those may have been a stranger's, so the next ones are looked at again.
type ClaimError struct{ Err error }

func (e ClaimError) Error() string { return e.Err.Error() }
func (e ClaimError) Unwrap() error { return e.Err }

// A ContentError refuses what a transfer has turned out to hold, which no more of
// its packets would change. Any error that is neither of the two is this
// machine's, and may pass.
type ContentError struct{ Err error }

func (e ContentError) Error() string { return e.Err.Error() }
func (e ContentError) Unwrap() error { return e.Err }
