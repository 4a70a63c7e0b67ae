package seal

import "errors"

// The kinds of DropError, by the key that would help.
var (
	ErrWrongSecret     = errors.New("the two ends differ in their secret")
	ErrNoIdentity      = errors.New("the receiver has no key")
	ErrOtherRecipients = errors.New("the receiver's key is not among the recipients")
)

// A Cause is a reason why traffic cannot be opened.
type Cause int

// The causes.
const (
	NotSealed        Cause = iota // a secret was given here, and the traffic is plain
	SecretMissing                 // it needs a secret, and none was given here
	SecretUnexpected              // a secret was given here, and its sender has none
	SecretWrong
	IdentityMissing // it is for certain receivers, and this one has no key
	OtherRecipients
)

var causeTexts = [...]string{
	NotSealed:        "not sealed: its sender needs the secret",
	SecretMissing:    "sealed with a secret, which was not given here",
	SecretUnexpected: "sealed without the secret: its sender needs that too",
	SecretWrong:      "sealed with another secret than the one given here",
	IdentityMissing:  "encrypted to certain receivers: give this one's private key",
	OtherRecipients:  "encrypted to other receivers: its sender needs this one's public key",
}

// A DropError reports traffic that a Receiver drops because it does not fit its keys.
type DropError struct{ Cause Cause }

func (e DropError) Error() string { return "dropping traffic that is " + causeTexts[e.Cause] }

// Is reports whether a kind is that of the error.
func (e DropError) Is(kind error) bool {
	switch e.Cause {
	case IdentityMissing:
		return kind == ErrNoIdentity
	case OtherRecipients:
		return kind == ErrOtherRecipients
	}
	return kind == ErrWrongSecret
}
