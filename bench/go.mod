module github.com/par3cast/par3cast/bench

go 1.26.0

require (
	github.com/klauspost/cpuid/v2 v2.4.2
	github.com/klauspost/reedsolomon v1.14.2
	github.com/par3cast/par3cast v0.0.0
)

require golang.org/x/sys v0.50.0 // indirect

replace github.com/par3cast/par3cast => ../
