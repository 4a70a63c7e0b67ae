package receive

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/report"
)

// A patient is a link that records what a doctor does and says.
type patient struct {
	obstacle string
	dropped  string // an obstacle that is known by a count
	rejoins  int
	said     []string
}

func (p *patient) Rejoin()           { p.rejoins++ }
func (p *patient) WhySilent() string { return p.obstacle + p.dropped }
func (p *patient) Forget()           { p.dropped = "" }
func (p *patient) MTU() int          { return 0 }

func (p *patient) doctor() *doctor {
	emit := func(e report.Event) { p.said = append(p.said, e.(report.Warning).Message) }
	return &doctor{rejoiner: p, inspector: p, emit: emit}
}

func TestASwitchIsBlamedOnlyIfJoiningHelps(t *testing.T) {
	start := time.Now()
	for name, c := range map[string]struct {
		wasMissed  bool
		heardAfter time.Duration
		want       []string
	}{
		"at once":       {wasMissed: true, heardAfter: 20 * time.Millisecond, want: []string{forgottenMembership}},
		"later":         {wasMissed: true, heardAfter: 2 * time.Second},
		"a new sending": {heardAfter: 20 * time.Millisecond},
	} {
		p := new(patient)
		d := p.doctor()
		joined := start.Add(rejoinAfter)
		d.treatSilence(&health{heard: start, isDown: c.wasMissed}, joined)
		d.hear(joined.Add(c.heardAfter))
		if p.rejoins != 1 || !slices.Equal(p.said, c.want) {
			t.Errorf("%s: it joined %d times, and said %q", name, p.rejoins, p.said)
		}
	}
}

func TestOnlyDropsDuringASilenceAreBlamedForIt(t *testing.T) {
	for _, during := range []string{"", "new drops"} {
		p := &patient{dropped: "old drops"}
		d := p.doctor()
		h := &health{heard: time.Now()}
		d.hear(h.heard)
		d.treatSilence(h, h.heard.Add(silenceBegins))
		p.dropped += during
		d.treatSilence(h, h.heard.Add(rejoinAfter))
		if got := strings.Join(p.said, ""); got != during {
			t.Errorf("it said %q, want %q", got, during)
		}
	}
}

func TestAnObstacleIsNamedOnceInASilence(t *testing.T) {
	p := &patient{obstacle: "no carrier"}
	d := p.doctor()
	now := time.Now()
	const silences = 2
	for range silences {
		d.hear(now)
		h := &health{heard: now}
		for range 60 {
			now = now.Add(time.Second)
			d.treatSilence(h, now)
		}
	}
	if len(p.said) != silences || p.rejoins != silences*6 {
		t.Errorf("it joined %d times, and said %q", p.rejoins, p.said)
	}
}
