package ticket

import (
	"strings"
	"testing"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/packetio"
)

const golden = "382M-0C70-DXAQ-KF05"

var sample = Ticket{packetio.Draft2021, codec.Cauchy, 1344, 391, 890, Mark(packetio.SetID{0xab, 0xcd, 0xef})}

func TestHoweverItIsTyped(t *testing.T) {
	if sample.String() != golden {
		t.Errorf("got %s, want %s", sample, golden)
	}
	for _, text := range []string{
		golden, strings.ToLower(golden), strings.ReplaceAll(golden, "-", ""), "\ufeff " + strings.ReplaceAll(golden, "-", "\u00a0 ") + "\r\n",
		strings.NewReplacer("0", "o", "1", "l", "-", "–").Replace(golden),
	} {
		if got, err := Parse(text); got != sample {
			t.Errorf("%q: got %+v, %v", text, got, err)
		}
	}
}

func TestEverySlipIsNoticed(t *testing.T) {
	right := strings.ReplaceAll(golden, "-", "")
	slips := []string{"", right[1:], right + "0"}
	for i := range right {
		for _, wrong := range alphabet + "U%" {
			slips = append(slips, right[:i]+string(wrong)+right[i+1:])
		}
		if i > 0 {
			slips = append(slips, right[:i-1]+right[i:i+1]+right[i-1:i]+right[i+1:])
		}
	}
	for _, text := range slips {
		if _, err := Parse(text); err == nil && text != right {
			t.Errorf("%q passed", text)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(golden)
	f.Fuzz(func(t *testing.T, text string) {
		if ticket, err := Parse(text); err == nil {
			if again, err := Parse(ticket.String()); again != ticket {
				t.Errorf("%+v came back as %+v, %v", ticket, again, err)
			}
		}
	})
}
