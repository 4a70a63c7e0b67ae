package plan

import (
	"math"
	"sort"
)

// shortfall returns the chance that fewer than need of sent datagrams arrive,
// when each is lost with the chance loss.
func shortfall(sent, need int64, loss float64) float64 {
	spare := sent - need
	switch {
	case need <= 0:
		return 0
	case spare < 0 || loss >= 1:
		return 1
	case loss <= 0:
		return 0
	case float64(spare+1) < float64(sent)*loss:
		return 1 // it is above a half, and no caller needs to know more
	}
	// The binomial tail, from its largest term until the rest no longer counts.
	n := float64(sent)
	lost := float64(spare + 1)
	logWays := logFactorial(n) - logFactorial(lost) - logFactorial(n-lost)
	term := math.Exp(logWays + lost*math.Log(loss) + (n-lost)*math.Log1p(-loss))
	const negligible = 1e-9
	var sum float64
	for ; term > sum*negligible; lost++ {
		sum += term
		term *= (n - lost) / (lost + 1) * loss / (1 - loss)
	}
	return sum
}

func logFactorial(n float64) float64 {
	v, _ := math.Lgamma(n + 1)
	return v
}

// least returns the first number in from..to for which enough holds, or to+1.
func least(from, to int64, enough func(int64) bool) int64 {
	if enough(from) {
		return from
	}
	return from + int64(sort.Search(int(to-from+1), func(i int) bool { return enough(from + int64(i)) }))
}

// greatestLoss returns the highest loss, in steps of 0.01%, that is survived.
func greatestLoss(survives func(loss float64) bool) float64 {
	const steps = 10_000
	firstFatal := least(1, steps-1, func(n int64) bool { return !survives(float64(n) / steps) })
	return float64(firstFatal-1) / steps
}

func ceilDiv(a, b int64) int64 { return (a + b - 1) / b }
