package body

import (
	"encoding/hex"
	"testing"
	"time"

	"github.com/par3cast/par3cast/packetio"
)

func TestFAT(t *testing.T) {
	for d, c := range map[packetio.Dialect]struct{ body, want string }{
		// 126,444,736,000,000,000 ticks after 1601.
		packetio.Standard: {"ffffffffffffffffffffffffffffffff" + "0080ff44d138c101" + "2120", "2001-09-09T01:46:40Z"},
		// 30 two-second steps and 1.5 s after 1980, one hour east of UTC.
		packetio.Draft2021: {"31" + "00000000" + "1e000000" + "00000000" + "0096" + "000400", "1979-12-31T23:01:01.5Z"},
	} {
		encoded, _ := hex.DecodeString(c.body)
		f, err := ParseFAT(d.New(packetio.SetID{}, TypeFAT, encoded))
		if got := f.ModTime.UTC().Format(time.RFC3339Nano); err != nil || got != c.want || f.Flags != 0x21 {
			t.Errorf("%v: got %s, flags %#x, %v", d, got, f.Flags, err)
		}
	}
}
