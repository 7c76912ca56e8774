package security

import (
	"fmt"
	"net/netip"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/store"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestFailuresCountOverASlidingPeriod(t *testing.T) {
	table, ip := newFailureTable(2, time.Minute), netip.MustParseAddr
	at := func(seconds int64) time.Time { return time.Unix(1000+seconds, 0) }
	table.add(ip("192.0.2.1"), at(0))
	table.add(ip("2001:db8::1"), at(0))
	table.add(ip("::ffff:192.0.2.1"), at(40))
	table.add(ip("2001:db8::2"), at(40))
	for address, want := range map[string]bool{"192.0.2.1": true, "192.0.2.2": false, "2001:db8::3": true, "2001:db8:0:1::1": false} {
		if refused := table.check(ip(address), at(59)) != nil; refused != want || table.check(ip(address), at(60)) != nil {
			t.Errorf("%s: refused is %v within the period, or still refused after it", address, refused)
		}
	}
	if !table.add(peer, at(61)) || table.check(peer, at(99)) == nil || table.check(peer, at(100)) != nil {
		t.Error("the period does not slide")
	}
}

func TestFailureTableIsBounded(t *testing.T) {
	table, now, address := newFailureTable(1, time.Minute), time.Unix(1000, 0), netip.MustParseAddr("10.0.0.0")
	for range 2 * maxFailingAddresses {
		address = address.Next()
		table.add(address, now)
	}
	if len(table.byAddress) != maxFailingAddresses || table.check(address, now) == nil {
		t.Errorf("%d addresses are kept, or not the latest", len(table.byAddress))
	}
	if table.add(address, now.Add(time.Minute)); len(table.byAddress) != 1 {
		t.Errorf("%d addresses outlast the period", len(table.byAddress))
	}
}

func TestOnlyGuessesAreCounted(t *testing.T) {
	f := newFixture(t, func(c *config.Config) { c.Limits.FailedLogins = 2 })
	stale, current := f.oidcTicket("astrid"), f.oidcTicket("astrid")
	for range 3 {
		f.expect(wamp.ErrAuthenticationFailed)(f.Bearer(depot, stale, peer))
	}
	f.expect(wamp.ErrAuthenticationFailed)(f.Bearer(depot, "a.b.c", peer))
	f.expect("olaf [] by password")(f.Basic(depot, "olaf", "fjord-42", peer))
	f.CountFailure(depot, peer)
	f.expect(wamp.ErrLimitExceeded)(nil, f.Throttled(peer))
	f.expect(wamp.ErrLimitExceeded)(f.Basic(depot, "olaf", "fjord-42", peer))
	f.expect(wamp.ErrLimitExceeded)(f.Bearer(depot, current, peer))
	f.expect(wamp.ErrLimitExceeded)(f.Cookie(depot, cookie(depot, current), peer))
	f.expect("astrid [] by ticket")(f.Bearer(depot, current, peer.Next()))
	f.elapsed.Add(int64(time.Minute))
	f.expect("astrid [] by ticket")(f.Bearer(depot, current, peer))
}

func TestHashingQueueIsBoundedAndRecentPasswordsSkipIt(t *testing.T) {
	const waiting = 5
	f := newFixture(t, func(c *config.Config) { c.Limits.FailedLogins = 2 })
	f.hashing = newGate(1, waiting)
	f.expect("olaf [] by password")(f.Basic(depot, "olaf", "fjord-42", peer))

	var logins sync.WaitGroup
	held, release, refusals := make(chan struct{}), make(chan struct{}), make(chan string, waiting)
	logins.Go(func() { _ = f.hashing.run(func() *wamp.Abort { close(held); <-release; return nil }) })
	<-held
	for range waiting {
		logins.Go(func() {
			refusals <- f.guard(depot).passwords["olaf"].check(f.guard(depot), peer.Next(), "a guess").Reason
		})
	}
	for f.hashing.inside.Load() <= waiting {
		runtime.Gosched()
	}
	f.expect(wamp.ErrUnavailable)(f.Basic(depot, "olaf", "fjord-43", peer))
	f.expect("olaf [] by password")(f.Basic(depot, "olaf", "fjord-42", peer))
	f.elapsed.Add(int64(recentPasswordLife))
	f.expect(wamp.ErrUnavailable)(f.Basic(depot, "olaf", "fjord-42", peer))

	close(release)
	logins.Wait()
	counts := map[string]int{}
	for range waiting {
		counts[<-refusals]++
	}
	if counts[wamp.ErrAuthenticationFailed] != 2 || counts[wamp.ErrLimitExceeded] != waiting-2 {
		t.Errorf("queued guesses ended as %v", counts)
	}
	f.expect("olaf [] by password")(f.Basic(depot, "olaf", "fjord-42", peer))
}

func TestOneUsersEntriesInTheStoreAreBounded(t *testing.T) {
	f := newFixture(t)
	issue := func(device string) (auth.Secret, error) {
		return f.IssueTicket(&auth.Ticket{AuthRealm: depot, AuthID: "ingrid", Scope: auth.TicketScope{Realm: depot, DeviceID: device}}, 0)
	}
	phone, laptop, prefix := value(issue("phone")), value(issue("laptop")), holder{depot, "ingrid"}.key()
	err := f.store.Update(func(tx *store.Tx) (err error) {
		for bucket, n := range map[string]int{currentBucket: maxScopesPerUser - 2, revokedBucket: maxRevokedPerUser} {
			for i := 0; i < n && err == nil; i++ {
				err = tx.Put(bucket, fmt.Sprintf("%s%05d", prefix, i), store.Entry{})
			}
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	_, err = issue("tablet")
	f.expect(wamp.ErrLimitExceeded)(nil, err)
	value(f.RevokeTicket(phone))
	f.expect(wamp.ErrAuthenticationFailed)(f.Bearer(depot, phone, peer))
	f.expect(wamp.ErrAuthenticationFailed)(f.Bearer(depot, laptop, peer))
	f.expect("ingrid [pickers bin.read] by ticket")(f.Bearer(depot, value(issue("tablet")), peer))
}

func TestCreatedRealmsAreBounded(t *testing.T) {
	f := newFixture(t, func(c *config.Config) { c.Security.AutoCreateRealms = true })
	for i := range maxCreatedRealms {
		value(f.Anonymous(fmt.Sprint("org.r", i), peer))
	}
	f.expect(wamp.ErrLimitExceeded)(f.Anonymous("org.one_more", peer))
	f.expect(wamp.ErrNoSuchRealm)(f.Anonymous("not a uri", peer))
}
