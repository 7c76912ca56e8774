package store

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"
	"go.uber.org/goleak"
)

const writerDirVariable = "STORE_TEST_WRITER_DIR"

func TestMain(m *testing.M) {
	if dir := os.Getenv(writerDirVariable); dir != "" {
		writeUntilKilled(dir)
	}
	goleak.VerifyTestMain(m)
}

// writeUntilKilled prints each number once it is stored in two buckets.
func writeUntilKilled(dir string) {
	s := New(dir)
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
		var key string
		err := s.Update(func(tx *Tx) error {
			key = strconv.Itoa(tx.Count("left", ""))
			return errors.Join(tx.Put("left", key, Entry{Value: []byte(key)}), tx.Put("right", key, Entry{Value: []byte(key)}))
		})
		if err != nil {
			break
		}
		fmt.Println(key)
	}
	os.Exit(1)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newStore(t *testing.T, dir string) *Store {
	s := New(dir)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func put(s *Store, key string, expires time.Time) error {
	return s.Update(func(tx *Tx) error { return tx.Put("b", key, Entry{[]byte("value of " + key), expires}) })
}

func keys(t *testing.T, s *Store, prefix string) string {
	t.Helper()
	var found []string
	must(t, s.View(func(tx *Tx) error {
		for key := range tx.Scan("b", prefix) {
			found = append(found, key)
		}
		return nil
	}))
	return strings.Join(found, " ")
}

func TestAcknowledgedWritesSurviveKill(t *testing.T) {
	dir := t.TempDir()
	var acknowledged []string
	for round := range 4 {
		writer := exec.Command(os.Args[0])
		writer.Env = append(os.Environ(), writerDirVariable+"="+dir)
		out, err := writer.StdoutPipe()
		must(t, err)
		must(t, writer.Start())
		seen := 0
		for lines := bufio.NewScanner(out); lines.Scan(); {
			acknowledged = append(acknowledged, lines.Text())
			if seen++; seen == 1+round*7 {
				if round == 0 {
					if err := put(newStore(t, dir), "k", time.Time{}); err == nil || !strings.Contains(err.Error(), "in use by another process") {
						t.Errorf("writing beside another process: %v", err)
					}
				}
				must(t, writer.Process.Kill())
			}
		}
		if err := writer.Wait(); seen <= round*7 {
			t.Fatalf("the writer ended by itself: %v", err)
		}
		s := New(dir)
		must(t, s.View(func(tx *Tx) error {
			for _, key := range acknowledged {
				if entry, ok := tx.Get("left", key); !ok || string(entry.Value) != key {
					t.Errorf("acknowledged write %s reads as %q", key, entry.Value)
				}
			}
			if left, right := tx.Count("left", ""), tx.Count("right", ""); left != right {
				t.Errorf("half a transaction survived: %d and %d entries", left, right)
			}
			return nil
		}))
		must(t, s.Close())
	}
}

func TestOnlyAWriteCreatesTheFile(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "data")
	s := newStore(t, dir)
	if got := keys(t, s, ""); got != "" {
		t.Errorf("an empty store holds %q", got)
	}
	if _, err := os.Stat(dir); !errors.Is(err, os.ErrNotExist) {
		t.Fatalf("reading made the directory: %v", err)
	}
	must(t, put(s, "k", time.Time{}))
	files, err := os.ReadDir(dir)
	must(t, err)
	info, err := files[0].Info()
	must(t, err)
	if len(files) != 1 || info.Name() != FileName || info.Mode().Perm() != 0o600 {
		t.Errorf("the directory holds %v, the first with mode %v", files, info.Mode())
	}
	must(t, s.Close())
	if err := put(s, "k", time.Time{}); !errors.Is(err, ErrClosed) {
		t.Errorf("writing after Close: %v", err)
	}
}

func TestUnreadableFilesAreRefusedAndKept(t *testing.T) {
	withFormat := func(version string) func(string) {
		return func(path string) {
			must(t, createFile(path))
			db, err := bolt.Open(path, 0o600, nil)
			must(t, err)
			must(t, db.Update(func(tx *bolt.Tx) error {
				return tx.Bucket([]byte(metaBucket)).Put([]byte(formatKey), []byte(version))
			}))
			must(t, db.Close())
		}
	}
	for want, prepare := range map[string]func(path string){
		"has format 2, written by a newer Patchbay": withFormat("2"),
		"has no format version":                     withFormat(""),
		"cannot open the store":                     func(path string) { must(t, os.WriteFile(path, []byte(strings.Repeat("text", 9000)), 0o600)) },
	} {
		path := filepath.Join(t.TempDir(), FileName)
		prepare(path)
		before, _ := os.ReadFile(path)
		err := put(newStore(t, filepath.Dir(path)), "k", time.Time{})
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path) {
			t.Errorf("got %v, want %q and the path", err, want)
		}
		if after, _ := os.ReadFile(path); string(after) != string(before) {
			t.Errorf("%s: the file was changed", want)
		}
	}
}

func TestExpiredEntriesAreHiddenThenSwept(t *testing.T) {
	s, now := newStore(t, t.TempDir()), time.Unix(1_800_000_000, 0)
	s.now = func() time.Time { return now }
	for _, key := range []string{"a/1", "a/2", "a/3"} {
		must(t, put(s, key, now.Add(time.Second)))
	}
	must(t, put(s, "a/4", time.Time{}))
	must(t, put(s, "b/1", now.Add(time.Hour)))
	if got := keys(t, s, "a/"); got != "a/1 a/2 a/3 a/4" {
		t.Errorf("before expiry: %s", got)
	}
	now = now.Add(time.Second)
	if got := keys(t, s, ""); got != "a/4 b/1" {
		t.Errorf("at expiry: %s", got)
	}
	now = now.Add(sweepInterval)
	must(t, s.Update(func(tx *Tx) error { return tx.DeletePrefix("b", "b/") }))
	now = time.Unix(0, 0) // whatever is still on disk would show again
	if got := keys(t, s, ""); got != "a/4" {
		t.Errorf("after the sweep: %s", got)
	}
}

func TestFailedUpdateChangesNothing(t *testing.T) {
	s := newStore(t, t.TempDir())
	err := s.Update(func(tx *Tx) error {
		must(t, tx.Put("b", "k", Entry{}))
		return tx.Put(metaBucket, formatKey, Entry{})
	})
	if got := keys(t, s, ""); err == nil || got != "" {
		t.Errorf("error %v left %q", err, got)
	}
}
