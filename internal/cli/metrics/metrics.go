// Package metrics serves a receiver's events as Prometheus metrics. No text from
// the wire reaches a label.
package metrics

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/par3cast/par3cast/transport"
)

// A Server has the metrics of one receiver.
type Server struct {
	URL string

	http    http.Server
	stopped chan error

	transfers                                    *prometheus.CounterVec
	messages, messagesLost                       prometheus.Counter
	files, bytes, repaired                       prometheus.Counter
	datagrams, linkLosses, localDrops, linkDowns prometheus.Counter
	loss, margin, linkUp, lastComplete           prometheus.Gauge
}

// Listen serves /metrics at a TCP address.
func Listen(address string) (*Server, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot serve metrics: %w", err)
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	s := newServer(promauto.With(prometheus.WrapRegistererWithPrefix("par3cast_", registry)))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	s.URL = "http://" + listener.Addr().String() + "/metrics"
	s.http.Handler = mux
	s.http.ReadTimeout = time.Minute
	s.http.WriteTimeout = time.Minute
	go func() { s.stopped <- s.http.Serve(listener) }()
	return s, nil
}

func newServer(f promauto.Factory) *Server {
	counter := func(name, help string) prometheus.Counter {
		return f.NewCounter(prometheus.CounterOpts{Name: name + "_total", Help: help})
	}
	gauge := func(name, help string) prometheus.Gauge {
		return f.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
	}
	transfers := prometheus.CounterOpts{Name: "transfers_total", Help: "Transfers, by how they ended."}
	s := &Server{
		stopped:      make(chan error, 1),
		transfers:    f.NewCounterVec(transfers, []string{"result"}),
		files:        counter("files", "Files put in place."),
		bytes:        counter("file_bytes", "Bytes in the files put in place."),
		messages:     counter("messages", "Messages of feeds that were passed on."),
		messagesLost: counter("messages_lost", "Messages in the gaps of feeds."),
		repaired:     counter("blocks_repaired", "Blocks rebuilt from recovery blocks."),
		datagrams:    counter("datagrams", "Datagrams sent for the transfers that have ended."),
		linkLosses:   counter("link_losses", "Of those, the ones that never reached this machine."),
		localDrops:   counter("local_drops", "Of those, the ones that this machine dropped because it fell behind."),
		linkDowns:    counter("link_downs", "Times that a sender's heartbeat stopped."),
		loss:         gauge("link_loss_ratio", "The share of datagrams missed in the latest transfer, so far."),
		margin: gauge("recovery_margin_ratio",
			"The share of the latest transfer's recovery blocks that was not needed; 0 if it ended short."),
		linkUp:       gauge("link_up", "0 while a sender's heartbeat is missing."),
		lastComplete: gauge("last_complete_timestamp_seconds", "When a transfer was last completed."),
	}
	for _, result := range []string{"complete", "incomplete", "refused", "missed"} {
		s.transfers.WithLabelValues(result)
	}
	s.linkUp.Set(1)
	s.margin.Set(1)
	return s
}

// NoteMessage counts one of a feed.
func (s *Server) NoteMessage() { s.messages.Inc() }

// Note takes an event.
func (s *Server) Note(e transport.Event) {
	switch e := e.(type) {
	case transport.File:
		s.files.Inc()
		s.bytes.Add(float64(e.Bytes))
	case transport.Complete:
		s.ended("complete", e.Losses, e.Margin)
		s.repaired.Add(float64(e.BlocksRepaired))
		s.lastComplete.SetToCurrentTime()
	case transport.Incomplete:
		s.ended("incomplete", e.Losses, 0)
	case transport.Refused:
		s.transfers.WithLabelValues("refused").Inc()
	case transport.Missed:
		s.transfers.WithLabelValues("missed").Add(float64(max(e.Transfers, 0)))
		s.messagesLost.Add(float64(e.Messages))
	case transport.LinkDown:
		s.linkUp.Set(0)
		s.linkDowns.Inc()
	case transport.LinkUp:
		s.linkUp.Set(1)
	case transport.Progress:
		s.loss.Set(e.Loss)
	}
}

func (s *Server) ended(result string, l transport.Losses, margin float64) {
	s.transfers.WithLabelValues(result).Inc()
	s.datagrams.Add(float64(max(l.Datagrams, 0))) // a counter panics below zero
	s.linkLosses.Add(float64(max(l.LinkLosses, 0)))
	s.localDrops.Add(float64(max(l.LocalDrops, 0)))
	s.loss.Set(float64(l.LinkLosses+l.LocalDrops) / float64(max(l.Datagrams, 1)))
	s.margin.Set(margin)
}

// Close stops serving.
func (s *Server) Close() error {
	err := s.http.Close()
	if stopped := <-s.stopped; !errors.Is(stopped, http.ErrServerClosed) {
		return stopped
	}
	return err
}
