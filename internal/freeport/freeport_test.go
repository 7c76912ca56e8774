package freeport

import (
	"fmt"
	"net"
	"testing"
)

// Of this many ports that were merely opened and closed, Linux repeats several.
const count = 400

func TestAPortIsGivenOnceAndCanBeListenedOn(t *testing.T) {
	given := map[int]bool{}
	for range count {
		port, err := Reserve()
		if err != nil || given[port] {
			t.Fatalf("port %d: given before is %v, error %v", port, given[port], err)
		}
		given[port] = true
		listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
		if err != nil {
			t.Fatal(err)
		}
		listener.Close()
	}
}
