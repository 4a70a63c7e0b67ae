package seal

import (
	"crypto/fips140"
	"errors"
)

var errFIPS = errors.New("a secret or a recipient's key cannot be used under GODEBUG=fips140=only, " +
	"which forbids AES-GCM with counted nonces; QUIC works there")

// CheckAllowed fails if this process may not seal or open datagrams.
func CheckAllowed() error {
	if fips140.Enforced() {
		return errFIPS
	}
	return nil
}
