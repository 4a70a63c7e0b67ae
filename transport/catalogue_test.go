package transport

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

// A catalogueLab has a folder on the air.
type catalogueLab struct {
	*lab
	dir   string
	files fstest.MapFS
}

func simulateCatalogue(t *testing.T, seed uint64, link simnet.Link, test func(*catalogueLab)) {
	simulate(t, seed, link, func(l *lab) {
		l.sender.Rounds = Endless
		l.sender.Rate = 5e6
		l.receiver.Once = false
		l.receiver.Existing = "replace"
		test(&catalogueLab{lab: l, dir: l.TempDir(), files: fstest.MapFS{}})
	})
}

func (c *catalogueLab) put(name string, seed, size int) {
	c.files[name] = testtree.File(seed, size)
	c.must(os.RemoveAll(filepath.Join(c.dir, name)))
	c.must(testtree.Write(c.dir, fstest.MapFS{name: c.files[name]}))
}

func (c *catalogueLab) stock(small, large, largeSize int) {
	for i := range small {
		c.put(fmt.Sprint("small/", i), i, 1500)
	}
	for i := range large {
		c.put(fmt.Sprint("large/", i), 1000+i, largeSize)
	}
}

func (c *catalogueLab) broadcast() (stop func() error) {
	world := seeded(c.world.random)
	return c.inBackground(func(ctx context.Context) error { return c.sender.watch(ctx, world, Folder{Dir: c.dir}, c.toGroup()) })
}

// expectWithin waits until the receiver has the files whose names start so.
func (c *catalogueLab) expectWithin(limit time.Duration, since time.Time, prefix string) {
	c.Helper()
	for name, file := range c.files {
		for strings.HasPrefix(name, prefix) {
			if got, _ := os.ReadFile(filepath.Join(c.receiver.Out, name)); bytes.Equal(got, file.Data) {
				break
			}
			if time.Since(since) > limit {
				c.Fatalf("%s has not come within %v", name, limit)
			}
			time.Sleep(250 * time.Millisecond)
		}
	}
}

func (c *catalogueLab) forgetEvents() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.events = nil
}

func TestCatalogueServesWhoeverJoins(t *testing.T) {
	testtree.SkipIfShort(t)
	for _, joinAt := range []time.Duration{0, 5 * time.Second, 19 * time.Second} {
		t.Run(joinAt.String(), func(t *testing.T) {
			t.Parallel()
			simulateCatalogue(t, uint64(joinAt), simnet.Link{Loss: 0.1}, func(c *catalogueLab) {
				c.stock(60, 4, 3*mebibyte)
				c.broadcast()
				time.Sleep(joinAt)
				c.join()
				joined := time.Now()
				c.expectWithin(10*time.Second, joined, "small/")
				c.put("small/7", -1, 1400)
				c.expectWithin(10*time.Second, time.Now(), "small/")
				c.expectWithin(70*time.Second, joined, "")
				c.Log(time.Since(joined))

				time.Sleep(5 * time.Second)
				files, failures := len(eventsOf[File](c.lab)), len(eventsOf[Incomplete](c.lab))+len(eventsOf[Missed](c.lab))
				if files != len(c.files)+1 || failures > 0 {
					c.Errorf("got %d files and %d failures: %+v", files, failures, eventsOf[Incomplete](c.lab))
				}
				c.forgetEvents()
				time.Sleep(30 * time.Second)
				if len(eventsOf[Event](c.lab)) > 0 {
					c.Errorf("with nothing new, got %+v", eventsOf[Event](c.lab))
				}
			})
		})
	}
}

func TestCatalogueStopsWhatIsRemovedAndRushesWhatIsNew(t *testing.T) {
	simulateCatalogue(t, 1, simnet.Link{}, func(c *catalogueLab) {
		c.stock(3, 6, mebibyte)
		c.broadcast()
		time.Sleep(4 * time.Second)
		for _, name := range []string{"small/1", "large/5"} {
			delete(c.files, name)
			c.must(os.Remove(filepath.Join(c.dir, name)))
		}
		time.Sleep(2500 * time.Millisecond)
		c.join()
		c.put("new", 1, mebibyte)
		c.expectWithin(8*time.Second, time.Now(), "new")
		c.expectWithin(30*time.Second, time.Now(), "")
		time.Sleep(15 * time.Second)
		if got := eventsOf[File](c.lab); len(got) != len(c.files) {
			c.Errorf("got %+v", got)
		}
	})
}

func TestOldVersionOfACatalogueReplacesNoNewer(t *testing.T) {
	simulateCatalogue(t, 1, simnet.Link{}, func(c *catalogueLab) {
		c.put("news", 1, 1000)
		old := new(tap)
		ctx, cancel := context.WithTimeout(c.Context(), 4*time.Second)
		defer cancel()
		_ = c.sender.watch(ctx, replayable(), Folder{Dir: c.dir}, Conn(old, c.toGroup().link.Peer))

		c.put("news", 2, 1000)
		stopSender := c.broadcast()
		_, stopReceiver := c.join()
		c.expectWithin(5*time.Second, time.Now(), "")
		_ = stopSender()
		_ = stopReceiver()
		c.join()
		time.Sleep(time.Second)
		for _, datagram := range old.datagrams {
			c.inject(datagram)
		}
		time.Sleep(5 * time.Second)
		c.expectWithin(0, time.Now(), "")
		if len(old.datagrams) == 0 || len(eventsOf[File](c.lab)) != 1 {
			c.Errorf("after %d old datagrams, got %+v", len(old.datagrams), eventsOf[File](c.lab))
		}
	})
}

func bytesIn(dir string) (bytes int64) {
	_ = filepath.WalkDir(dir, func(_ string, e fs.DirEntry, err error) error { // files come and go meanwhile
		if err == nil && e.Type().IsRegular() {
			if info, err := e.Info(); err == nil {
				bytes += info.Size()
			}
		}
		return nil
	})
	return bytes
}

func TestIncludeKeepsTheRestOffTheDisk(t *testing.T) {
	simulateCatalogue(t, 1, simnet.Link{Loss: 0.02}, func(c *catalogueLab) {
		c.stock(20, 2, 3*mebibyte)
		c.receiver.Include = []string{"small/1?"}
		c.join()
		c.broadcast()
		for range 200 {
			time.Sleep(100 * time.Millisecond)
			if used := bytesIn(c.receiver.Out); used > 100<<10 {
				c.Fatalf("%d bytes are on the disk", used)
			}
		}
		c.expectWithin(0, time.Now(), "small/15")
		if done := only[Complete](c.lab); len(eventsOf[File](c.lab)) != 10 || done.Files != 10 {
			c.Errorf("got %+v and %+v", done, eventsOf[File](c.lab))
		}
	})
}

// TestCatalogueStaysFlat changes a file each minute: for an hour, or for PAR3CAST_CATALOGUE_TIME.
func TestCatalogueStaysFlat(t *testing.T) {
	testtree.SkipIfShort(t)
	length := time.Hour
	if asked, err := time.ParseDuration(os.Getenv("PAR3CAST_CATALOGUE_TIME")); err == nil {
		length = asked
	}
	simulateCatalogue(t, 1, simnet.Link{Loss: 0.1}, func(c *catalogueLab) {
		c.sender.Rate = 50e3
		c.sender.OnEvent = nil
		c.receiver.OnEvent = nil
		c.stock(20, 2, 100<<10)
		c.join()
		c.broadcast()
		random := rand.New(rand.NewPCG(1, 1))
		type usage struct{ heap, goroutines, descriptors, disk int64 }
		measureAfter := func(d time.Duration) usage {
			for range d / time.Minute {
				time.Sleep(time.Minute)
				if random.IntN(10) == 0 {
					c.put(fmt.Sprint("large/", random.IntN(2)), random.Int(), 100<<10)
				}
				c.put(fmt.Sprint("small/", random.IntN(20)), random.Int(), 1500)
			}
			c.expectWithin(10*time.Minute, time.Now(), "")
			runtime.GC()
			runtime.GC() // which empties the pools
			var stats runtime.MemStats
			runtime.ReadMemStats(&stats)
			open, _ := os.ReadDir("/proc/self/fd") // elsewhere none are counted
			return usage{int64(stats.HeapAlloc), int64(runtime.NumGoroutine()), int64(len(open)), bytesIn(c.receiver.Out) + bytesIn(c.dir)}
		}
		early := measureAfter(length / 4)
		late := measureAfter(length * 3 / 4)
		c.Logf("%+v, and then %+v", early, late)
		if late.heap > early.heap+8*mebibyte || late.goroutines > early.goroutines+30 || late.descriptors > early.descriptors+10 || late.disk > early.disk+mebibyte {
			c.Error("it has grown")
		}
	})
}

func TestCatalogueCanGoBackToAnEarlierVersion(t *testing.T) {
	simulateCatalogue(t, 1, simnet.Link{}, func(c *catalogueLab) {
		c.sender.Compress = true // so that the same content is the same set
		c.join()
		c.broadcast()
		for _, version := range []int{1, 2, 1} {
			c.put("news", version, 1000)
			c.expectWithin(10*time.Second, time.Now(), "")
		}
	})
}

func TestNewFilesOfACatalogueWaitForNoMediumOne(t *testing.T) {
	simulateCatalogue(t, 1, simnet.Link{}, func(c *catalogueLab) {
		c.sender.Rate = 500e3
		c.sender.First = []string{"alert"}
		c.put("large", 1, 10*mebibyte)
		c.put("medium", 2, 600<<10)
		c.join()
		c.broadcast()
		time.Sleep(5 * time.Second)
		c.put("alert", 3, 150<<10)
		c.expectWithin(9*time.Second, time.Now(), "alert")
		time.Sleep(10 * time.Second)
		c.put("new", 4, 30<<10)
		c.expectWithin(6*time.Second, time.Now(), "new")
	})
}

func TestReplacedVersionOfACatalogueIsNoFailure(t *testing.T) {
	simulateCatalogue(t, 1, simnet.Link{Loss: 0.02}, func(c *catalogueLab) {
		c.put("hot", 1, 4*mebibyte)
		c.join()
		c.broadcast()
		time.Sleep(4 * time.Second)
		c.put("hot", 2, 100<<10)
		time.Sleep(2 * time.Minute)
		c.expectWithin(0, time.Now(), "")
		if used := bytesIn(c.receiver.Out); len(eventsOf[Incomplete](c.lab)) > 0 || used > 200<<10 || only[File](c.lab).Bytes != 100<<10 {
			c.Errorf("%d bytes are on the disk, after %+v", used, eventsOf[Incomplete](c.lab))
		}
	})
}
