package chaosrun

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/patchbay-router/patchbay/internal/chaosrun/lab"
)

var services = []string{lab.TokenService, lab.KeyService}

// scope is what a fault has to itself while it lasts.
type scope uint8

const (
	aClient scope = iota
	aRealm
	theTokenService
	theKeyService
	theLinks
	// newClients are those that a fault brings along.
	newClients
	// everything means that no other fault overlaps.
	everything
)

// kind is a sort of fault.
type kind struct {
	name  string
	scope scope
	// weight is its number of cards in the deck that faults are drawn from.
	weight int
	// rest is the time planned for it beyond its length, in which its scope gets no other.
	rest time.Duration
	// suits picks the clients that it can be aimed at.
	suits func(seat) bool
	// inject returns once the router has recovered, with the time from which it could have.
	inject func(*run, context.Context, fault) (time.Time, error)
}

// fault is an entry of a schedule.
type fault struct {
	*kind
	at time.Duration
	// length is that of a stall, delay or failure.
	length       time.Duration
	node, client int
	// variant chooses among the kind's details, such as which actor to crash.
	variant int
}

type target struct {
	scope scope
	index int
}

func (f fault) target() target {
	if f.scope == aClient {
		return target{aClient, f.client}
	}
	return target{f.scope, f.node}
}

func (f fault) end() time.Duration { return f.at + f.length + f.rest }

func (f fault) String() string {
	if f.scope == aClient {
		return fmt.Sprintf("%q at %v on client %d", f.name, f.at.Round(time.Millisecond), f.client)
	}
	return fmt.Sprintf("%q at %v on node%d", f.name, f.at.Round(time.Millisecond), f.node+1)
}

func pick[T any](f fault, choices ...T) T { return choices[f.variant%len(choices)] }

const longestFault = 400 * time.Millisecond

// planner makes a schedule, which depends on the options alone.
type planner struct {
	Options
	random    *rand.Rand
	seats     []seat
	deck      []*kind
	busyUntil map[target]time.Duration
}

// schedule alternates spells of overlapping faults with single faults that take a node.
func (o Options) schedule() (faults []fault) {
	p := planner{Options: o, random: rand.New(rand.NewPCG(o.Seed, 0)), seats: o.seats(), busyUntil: map[target]time.Duration{}}
	wide, spell := o.wideKinds()
	p.random.Shuffle(len(wide), func(i, j int) { wide[i], wide[j] = wide[j], wide[i] })
	// A short run has shorter spells, so as to have each wide fault if it can.
	spell = min(spell, o.Duration/time.Duration(1+2*len(wide)))
	for at, turn := time.Duration(0), 0; at < o.Duration; turn++ {
		end := min(at+spell, o.Duration)
		if o.Nodes == 1 && end+spell > o.Duration {
			end = o.Duration
		}
		if faults = append(faults, p.spell(at, end)...); end < o.Duration {
			faults = append(faults, fault{kind: wide[turn%len(wide)], at: end, node: p.random.IntN(o.Nodes)})
			end += wide[turn%len(wide)].rest
		}
		at = end
	}
	return faults
}

func (p *planner) spell(from, to time.Duration) (faults []fault) {
	gap := func() time.Duration { return time.Duration(p.random.Int64N(int64(2 * p.Interval))) }
	for at := from + gap(); at < to; at += gap() {
		// Cards whose target is busy stay in the deck for later.
		for card := 0; card < len(p.deck) || card == len(p.deck) && p.refill(); card++ {
			f, possible := p.aim(p.deck[card], at)
			if possible && p.busyUntil[f.target()] <= at {
				p.busyUntil[f.target()] = f.end()
				faults, p.deck = append(faults, f), slices.Delete(p.deck, card, card+1)
				break
			}
		}
	}
	return faults
}

// refill tops up the deck, and reports whether it was short of any card.
func (p *planner) refill() bool {
	left := len(p.deck)
	for _, k := range p.narrowKinds() {
		if !slices.Contains(p.deck[:left], k) {
			p.deck = append(p.deck, slices.Repeat([]*kind{k}, k.weight)...)
		}
	}
	added := p.deck[left:]
	p.random.Shuffle(len(added), func(i, j int) { added[i], added[j] = added[j], added[i] })
	return len(added) > 0
}

func (p *planner) aim(k *kind, at time.Duration) (f fault, possible bool) {
	f = fault{
		kind: k, at: at, node: p.random.IntN(p.Nodes), variant: p.random.IntN(1 << 20),
		length: longestFault/8 + time.Duration(p.random.Int64N(int64(longestFault*7/8))).Truncate(time.Millisecond),
	}
	if k.suits == nil {
		return f, true
	}
	var suitable []int
	for i, s := range p.seats {
		if k.suits(s) {
			suitable = append(suitable, i)
		}
	}
	if len(suitable) == 0 {
		return f, false
	}
	f.client = suitable[p.random.IntN(len(suitable))]
	return f, true
}
