// The workloads on Go's context. A listener is a Done channel that is checked afterwards,
// which flatters Go: a goroutine that waits on it costs far more.
package main

import (
	"context"
	"encoding/json"
	"log"
	"os"
	"time"
)

const (
	liveRequests = 1000
	timeout      = 30 * time.Second
	children     = 10000
	warmUp       = 300 * time.Millisecond
	samples      = 7
)

var root, _ = context.WithCancel(context.Background())

func closed(done <-chan struct{}) int {
	select {
	case <-done:
		return 1
	default:
		return 0
	}
}

func derive(count int) (ended int, elapsed time.Duration) {
	start := time.Now()
	for index := 0; index < count; index++ {
		ctx, cancel := context.WithCancel(root)
		cancel()
		if ctx.Err() != nil {
			ended++
		}
	}
	return ended, time.Since(start)
}

func request(count int) (fired int, elapsed time.Duration) {
	var cancels [liveRequests]context.CancelFunc
	var channels [liveRequests]<-chan struct{}
	start := time.Now()
	for index := 0; index < count+liveRequests; index++ {
		slot := index % liveRequests
		if cancels[slot] != nil {
			cancels[slot]()
			fired += closed(channels[slot])
			cancels[slot] = nil
		}
		if index < count {
			ctx, cancel := context.WithTimeout(root, timeout)
			cancels[slot], channels[slot] = cancel, ctx.Done()
		}
	}
	return fired, time.Since(start)
}

func fanOut(count int) (fired int, elapsed time.Duration) {
	parent, cancel := context.WithCancel(context.Background())
	channels := make([]<-chan struct{}, count)
	for index := range channels {
		ctx, _ := context.WithCancel(parent)
		channels[index] = ctx.Done()
	}
	start := time.Now()
	cancel()
	elapsed = time.Since(start)
	for _, done := range channels {
		fired += closed(done)
	}
	return fired, elapsed
}

func main() {
	workload := map[string]func(int) (int, time.Duration){"derive": derive, "request": request, "fanOut": fanOut}[os.Args[1]]
	count := 100000
	if os.Args[1] == "fanOut" {
		count = children
	}
	results := []float64{}
	for start := time.Now(); workload != nil && len(results) < samples; {
		seen, elapsed := workload(count)
		if seen != count {
			log.Fatalf("the workload did %d of %d operations", seen, count)
		}
		if time.Since(start) > warmUp {
			results = append(results, float64(elapsed.Nanoseconds())/float64(count))
		}
	}
	json.NewEncoder(os.Stdout).Encode(results)
}
