package body

import (
	"encoding/hex"
	"slices"
	"testing"

	"github.com/par3cast/par3cast/packetio"
)

func TestMapGolden(t *testing.T) {
	const golden = "01" + "0000000000000000" + "0008000000000000" + "0000000000000080" + "3806000000000000"
	m := Map{{Length: 2048}, {FirstKey: 1 << 63, Length: 1592}}
	got, err := ParseMap(packetio.Standard.New(packetio.SetID{}, TypeMap, m.Encode()))
	if hex.EncodeToString(m.Encode()) != golden || err != nil || !slices.Equal(got, m) {
		t.Errorf("%x gave %v, %v", m.Encode(), got, err)
	}
}

func TestMalformedMaps(t *testing.T) {
	for name, encoded := range map[string][]byte{
		"no runs":         Map{}.Encode(),
		"too many":        make(Map, MaxRuns+1).Encode(),
		"not from 0":      Map{{FirstKey: 1}}.Encode(),
		"falling keys":    Map{{}, {FirstKey: 2}, {FirstKey: 1}}.Encode(),
		"too long":        Map{{Length: maxRunLength + 1}}.Encode(),
		"a byte too many": append(Map{{}}.Encode(), 0),
	} {
		if _, err := ParseMap(packetio.Standard.New(packetio.SetID{}, TypeMap, encoded)); err == nil {
			t.Errorf("%s: accepted", name)
		}
	}
}
