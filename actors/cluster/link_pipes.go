package cluster

import (
	"errors"
	"net"

	"github.com/patchbay-router/patchbay/actors/cluster/internal/wire"
	"github.com/patchbay-router/patchbay/actors/tree"
)

const (
	pipeChunk = 16 << 10
	// pipeWindow is how many chunks may be unread, so that a slow pipe never holds up its link.
	pipeWindow = 8
	maxPipes   = 100_000
)

// ErrNoSuchNode is what Dial returns for an id that is unknown or unreachable.
var ErrNoSuchNode = errors.New("no reachable node has that id")

// Dial opens a connection to the node with that [Cluster.ID], which hands the other
// end to its Options.Accept. It is closed if the nodes lose each other.
func (c *Cluster) Dial(id string) (net.Conn, error) {
	l := c.link(id)
	if l == nil || !l.Reachable.Load() {
		return nil, ErrNoSuchNode
	}
	theirs, ours := net.Pipe()
	if !l.Post(nil, &dial{ours}) {
		return nil, ErrNoSuchNode
	}
	return theirs, nil
}

type pipes struct {
	open map[pipeKey]*pipe
	last uint64
}

type pipeKey struct {
	id      uint64
	dialled bool // by this node
}

// pipe carries one end of a net.Pipe over a link.
type pipe struct {
	conn   net.Conn
	inbox  chan []byte
	unread chan struct{}
	ended  chan struct{}
}

func (l *link) dial(m *dial) {
	if !l.Reachable.Load() || len(l.pipes.open) >= maxPipes {
		m.conn.Close()
		return
	}
	l.pipes.last++
	l.stream.Write(&wire.Pipe{ID: l.pipes.last, Dialler: true, Open: true})
	l.carry(pipeKey{l.pipes.last, true}, m.conn)
}

func (l *link) carry(key pipeKey, conn net.Conn) {
	p := &pipe{conn, make(chan []byte, pipeWindow), make(chan struct{}, pipeWindow), make(chan struct{})}
	l.pipes.open[key] = p
	write := l.later()
	go func() {
		p.send(key, write)
		l.Post(nil, hangUp{key, p})
	}()
	go p.deliver(key, write)
}

func (p *pipe) send(key pipeKey, write func(*tree.Round, wire.Record)) {
	buffer := make([]byte, pipeChunk)
	for {
		n, err := p.conn.Read(buffer)
		if err != nil {
			return
		}
		select {
		case p.unread <- struct{}{}:
			write(nil, &wire.Pipe{ID: key.id, Dialler: key.dialled, Data: append([]byte(nil), buffer[:n]...)})
		case <-p.ended:
		}
	}
}

func (p *pipe) deliver(key pipeKey, write func(*tree.Round, wire.Record)) {
	defer p.conn.Close()
	for chunk := range p.inbox {
		if _, err := p.conn.Write(chunk); err != nil {
			return
		}
		write(nil, &wire.Pipe{ID: key.id, Dialler: key.dialled, Taken: 1})
	}
}

func (l *link) pipe(r *wire.Pipe) {
	key := pipeKey{r.ID, !r.Dialler}
	switch p := l.pipes.open[key]; {
	case r.Open && (l.cluster.accept == nil || !l.described || len(l.pipes.open) >= maxPipes):
		l.stream.Write(&wire.Pipe{ID: r.ID, Close: true})
	case r.Open:
		theirs, ours := net.Pipe()
		l.carry(key, ours)
		go l.cluster.accept(theirs)
	case p == nil:
	case r.Close:
		l.endPipe(key, p)
	case len(r.Data) > 0 && len(p.inbox) < cap(p.inbox):
		p.inbox <- r.Data
	case len(r.Data) > 0:
		l.hangUp(hangUp{key, p})
	default:
		for range min(r.Taken, uint64(len(p.unread))) {
			<-p.unread
		}
	}
}

// endPipe lets the reader have what has arrived before it sees the end.
func (l *link) endPipe(key pipeKey, p *pipe) {
	delete(l.pipes.open, key)
	close(p.inbox)
	close(p.ended)
}

func (l *link) hangUp(m hangUp) {
	if l.pipes.open[m.key] == m.pipe {
		l.stream.Write(&wire.Pipe{ID: m.key.id, Dialler: m.key.dialled, Close: true})
		l.endPipe(m.key, m.pipe)
		m.pipe.conn.Close()
	}
}

func (l *link) closePipes() {
	for key, p := range l.pipes.open {
		l.hangUp(hangUp{key, p})
	}
}
