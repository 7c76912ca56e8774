package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync"
)

const clusterSize = 3

// planCluster compares three nodes, whose CPU and memory are added up, with one.
func planCluster(l *lab) ([]comparison, error) {
	calls := l.pipelinedCalls()
	oneCall := callShape{callers: 1, callees: 1, inFlight: 1, procedures: 1}
	compare := func(name, unit string, work load, elsewhere int) comparison {
		return comparison{"cluster/" + name, unit, []side{{"cluster", l.cluster(elsewhere), work}, {"single", l.patchbay(patchbaySetup{}), work}}}
	}
	return []comparison{
		compare("calls-across", "call", calls.run, calls.callees),
		compare("calls-local", "call", calls.run, 0),
		compare("events-across", "delivery", runEvents, l.scaled("subscribers", 100)),
		compare("events-local", "delivery", runEvents, 0),
		compare("latency-across", "call", oneCall.run, 1),
		compare("idle", "session", runIdle, 0),
		compare("joins", "join", runJoins, 0),
	}, l.needPatchbay()
}

// cluster starts nodes, of which the second gets that many of the first clients and
// the first gets the rest.
func (l *lab) cluster(elsewhere int) starter {
	return func(ctx context.Context) (*server, error) {
		_, ports, err := l.workspace(clusterSize)
		if err = errors.Join(err, l.buildPatchbay(ctx)); err != nil {
			return nil, err
		}
		var peers []string
		for _, port := range ports {
			peers = append(peers, loopback(port))
		}
		shared := []string{"cluster.peers = " + strings.Join(peers, ","), "cluster.secret = " + rand.Text()}
		// No node is ready before the others have started.
		nodes, errs := make([]*server, clusterSize), make([]error, clusterSize)
		var starting sync.WaitGroup
		for i, port := range ports {
			setup := patchbaySetup{config: append([]string{fmt.Sprint("cluster.peer_port = ", port)}, shared...)}
			starting.Go(func() { nodes[i], errs[i] = l.patchbay(setup)(ctx) })
		}
		starting.Wait()
		if err := errors.Join(errs...); err != nil {
			stopAll(nodes)
			return nil, err
		}
		first := nodes[0]
		first.others, first.afterStop = nodes[1:], func() { stopAll(nodes[1:]) }
		first.elsewhere.Store(int64(elsewhere))
		return first, nil
	}
}

func stopAll(servers []*server) {
	for _, s := range servers {
		if s != nil {
			s.stop()
		}
	}
}

// next returns the server that the next client connects to.
func (s *server) next() *server {
	if s.elsewhere.Add(-1) >= 0 {
		return s.others[0]
	}
	return s
}
