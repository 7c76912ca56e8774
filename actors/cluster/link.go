package cluster

import (
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/patchbay-router/patchbay/actors/cluster/internal/wire"
	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// queueLimit is how much may wait for a reachable node before its senders are held back.
const queueLimit = 8 << 20

// link is the actor at cluster/<node name>, supervised by the root. It owns the stream
// to one other node, that node's sessions as they are known here, and the calls between
// the two. All of it outlives a restart, unless the actor failed halfway through a
// message: then the link starts afresh.
type link struct {
	realm.Node
	cluster *Cluster
	id      string
	subject string
	log     *slog.Logger

	// Others read these.
	latest  atomic.Pointer[announcement]
	since   atomic.Pointer[time.Time]
	joined  atomic.Bool
	unheard atomic.Int64 // ticks since the last frame
	serving atomic.Int64
	epoch   atomic.Uint64
	repairs atomic.Uint64

	stream wire.Stream
	// unanswered counts the ticks since a frame showed that this node is heard too.
	unanswered         int64
	everHeard, beatDue bool
	// charged is the part of the queue's count that is in the stream.
	charged int
	busy    bool
	unsent  []realm.Delivery

	directory
	calls
	events
	barriers
	pipes pipes

	// These last for one Receive.
	out     *realm.Outbox
	sender  *shadow
	reports []pendingReport
}

func newLink(c *Cluster, a *announcement) *link {
	l := &link{cluster: c, id: a.ID, subject: "link." + a.ID + "." + c.id, log: c.log.With("node", a.Name)}
	l.Name, l.Queue.Limit = a.Name, queueLimit
	l.unwritten, l.awaited, l.pipes.open = map[barrierKey][]*realm.Receipt{}, map[uint64][]*realm.Receipt{}, map[pipeKey]*pipe{}
	l.sessions, l.held = map[wamp.ID]*shadow{}, map[wamp.ID]*heldSession{}
	l.outbound, l.inbound = map[wamp.ID]outboundCall{}, map[wamp.ID]*inboundCall{}
	l.latest.Store(a)
	l.changed(false)
	return l
}

func (l *link) Receive(ctx actor.Context) {
	failedHalfway := l.busy
	l.busy = true
	switch m := ctx.Message().(type) {
	case *realm.Batch:
		l.send(m)
	case frame:
		l.receive(m)
	case tick:
		l.tick()
	case barrier:
		l.await(barrierKey{store: m.store}, m.receipt)
	case applied:
		l.unapplied -= m.notes
		l.awaitsRealm = l.awaitsRealm && !m.awaited
		l.read()
	case reply:
		if m.epoch == l.stream.Epoch {
			l.stream.Write(m.record)
		}
	case hold:
		l.holdThere(m)
	case *dial:
		l.dial(m)
	case hangUp:
		l.hangUp(m)
	case returned:
		l.startAfresh(m.epoch, "the other node had been given up")
	case forget:
		ctx.Stop(ctx.Self())
	case *actor.Started:
		if failedHalfway {
			l.startAfresh(l.stream.Epoch+1, "its actor failed")
		}
	case *actor.Restarting:
		l.busy = failedHalfway
		return
	case *actor.Stopping:
		l.stop()
	}
	l.post()
	l.busy = false
}

// Drained implements tree.Drainer: one frame for all that the mailbox held.
func (l *link) Drained() {
	l.busy = true
	l.writeBarriers()
	l.stream.Flush(l.hears(), l.beatDue, l.publish)
	waiting := 0
	if l.Reachable.Load() {
		waiting = l.stream.Unacknowledged()
	}
	l.Queue.Charge(waiting-l.charged, nil)
	l.Queue.Credit(0)
	l.serving.Store(int64(len(l.inbound)))
	l.repairs.Add(l.stream.Repairs)
	l.charged, l.stream.Repairs, l.beatDue, l.busy = waiting, 0, false, false
}

func (l *link) hears() bool { return l.everHeard && l.unheard.Load() < l.cluster.downTicks }

func (l *link) publish(frame []byte) { l.cluster.backplane.Send(l.subject, frame) }

func (l *link) send(batch *realm.Batch) {
	for _, d := range batch.Deliveries {
		l.Queue.Credit(d.Size)
	}
	for l.unsent = batch.Deliveries; len(l.unsent) > 0; l.unsent = l.unsent[1:] {
		switch d := &l.unsent[0]; m := d.Message.(type) {
		case *realm.Relay:
			l.relay(m)
		case *wamp.Interrupt:
			l.sendInterrupt(d.Call, m)
		case *wamp.Invocation:
			if d.Seat != nil {
				l.sendInvocation(d, m)
			} else {
				l.sendAnswer(d.Call, m)
			}
		default:
			l.sendAnswer(d.Call, m)
		}
	}
	l.unsent = nil
	batch.Recycle()
}

func (l *link) receive(data frame) {
	f, err := wire.ParseFrame(data)
	if err != nil || f.Epoch < l.stream.Epoch {
		return
	}
	if f.Epoch > l.stream.Epoch {
		l.startAfresh(f.Epoch, "the other node did")
	}
	l.beatDue, l.everHeard = l.beatDue || !l.hears(), true
	l.unheard.Store(0)
	if err := l.stream.Accept(f); err != nil {
		l.startAfresh(l.stream.Epoch+1, err.Error())
		return
	}
	if f.Heard {
		if l.unanswered = 0; !l.Reachable.Load() {
			l.up()
		}
	}
	l.read()
}

// read acts on the other node's records, in order, until one has to wait for a realm.
func (l *link) read() {
	const maxUnapplied = 1 << 16
	for l.Reachable.Load() && !l.awaitsRealm && l.unapplied < maxUnapplied {
		record, err := l.stream.Read()
		if err != nil {
			l.startAfresh(l.stream.Epoch+1, err.Error())
		}
		switch r := record.(type) {
		case nil:
			return
		case *wire.Invoke:
			l.invoke(r)
		case *wire.Answer:
			l.answer(r)
		case *wire.Note:
			l.note(r)
		case *wire.Interrupt:
			l.interrupt(r)
		case *wire.Hold:
			l.holdHere(r)
		case *wire.Sync:
			l.sync(r)
		case *wire.Synced:
			l.synced(r.ID)
		case *wire.Hello:
			l.hello(r)
		case *wire.Pipe:
			l.pipe(r)
		}
	}
}

// outbox returns where to put what a session of the other node sends, or nil for
// none. A full reader holds back that session alone, never the link.
func (l *link) outbox(from *shadow) *realm.Outbox {
	if from != l.sender {
		l.postDeliveries()
	}
	if l.sender = from; l.out == nil {
		l.out = realm.NewOutbox()
	}
	return l.out
}

func (l *link) postDeliveries() {
	if out := l.out; out != nil {
		l.out = nil
		out.Post(l.Round(), l.sender.asSender())
	}
}

func (l *link) post() {
	l.postDeliveries()
	l.postReports()
}

// later returns a way to write a record from outside the actor.
func (l *link) later() func(*tree.Round, wire.Record) {
	epoch := l.stream.Epoch
	return func(round *tree.Round, record wire.Record) { l.Post(round, reply{epoch, record}) }
}
