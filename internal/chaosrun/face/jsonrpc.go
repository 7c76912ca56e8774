package face

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
)

type rpcRequest[P any] struct {
	Version string `json:"jsonrpc"`
	ID      uint64 `json:"id,omitempty"`
	Method  string `json:"method"`
	Params  P      `json:"params"`
}

func newRPC[P any](id uint64, method string, params P) rpcRequest[P] {
	return rpcRequest[P]{"2.0", id, method, params}
}

type rpcResponse struct {
	ID     uint64          `json:"id"`
	Result json.RawMessage `json:"result"`
	Error  json.RawMessage `json:"error"`
}

func (r rpcResponse) answer(note Note) Answer {
	if r.Error != nil {
		return Answer{Error: "error", Text: string(r.Error)}
	}
	return Answer{Note: note}
}

// rpcSocket speaks the public dialect over WebSocket.
type rpcSocket struct{ *stream }

func connectRPCSocket(ctx context.Context, to Endpoint, receiver Receiver) (Client, error) {
	s, err := dialWebSocket("/public/rpc")(ctx, to)
	if err != nil {
		return nil, err
	}
	go pump(s, receiver, func(r rpcResponse) bool {
		receiver.Answered(r.ID, r.answer(decodeNote(r.Result)))
		return true
	})
	return rpcSocket{s}, nil
}

func (c rpcSocket) Send(r Request) error { return c.write(newRPC(r.ID, r.URI, r.Note)) }

func (rpcSocket) Identity() Identity { return Identity{} }

// rpcPoster makes each call as an HTTP request.
type rpcPoster struct {
	http     *http.Client
	to       Endpoint
	dialect  dialect
	receiver Receiver
	life     context.Context
	cancel   context.CancelFunc
	// posting is held for reading by each request.
	posting sync.RWMutex
}

func postingFace(name string, dialect dialect) Face {
	return Face{Name: name, Sessionless: true, Connect: func(_ context.Context, to Endpoint, receiver Receiver) (Client, error) {
		c := &rpcPoster{
			http: &http.Client{Transport: &http.Transport{DialContext: to.Dial, MaxIdleConnsPerHost: 8}},
			to:   to, dialect: dialect, receiver: receiver,
		}
		c.life, c.cancel = context.WithCancel(context.Background())
		context.AfterFunc(c.life, func() {
			c.posting.Lock()
			defer c.posting.Unlock()
			c.http.CloseIdleConnections()
			receiver.Ended(errors.New("dropped"))
		})
		return c, nil
	}}
}

// dialect says where a call is posted, and with what params.
type dialect func(Endpoint, Request) (url string, params any)

func publicCall(to Endpoint, r Request) (string, any) { return to.HTTP + "/public/rpc", r.Note }

func subjectCall(to Endpoint, r Request) (string, any) {
	return to.HTTP + "/rpc/" + strings.ReplaceAll(r.URI, ".", "/"), r.Note
}

func portsCall(to Endpoint, r Request) (string, any) {
	subject, _, _ := strings.Cut(r.URI, ".")
	return to.Internal + "/rpc/ports/" + subject + "/request", []any{r.Note, map[string]string{"mtid": "request"}}
}

func (*rpcPoster) Identity() Identity { return Identity{} }

func (c *rpcPoster) Drop() { c.cancel() }

func (c *rpcPoster) Send(r Request) error {
	go func() {
		c.posting.RLock()
		defer c.posting.RUnlock()
		switch response, err := c.post(r); {
		case c.life.Err() != nil:
		case err != nil:
			c.receiver.Answered(r.ID, Answer{Error: "no response", Text: err.Error()})
		default:
			// On the internal API, metadata follows the value.
			if pair := []json.RawMessage(nil); json.Unmarshal(response.Result, &pair) == nil && len(pair) == 2 {
				response.Result = pair[0]
			}
			c.receiver.Answered(response.ID, response.answer(decodeNote(response.Result)))
		}
	}()
	return nil
}

func (c *rpcPoster) post(r Request) (decoded rpcResponse, err error) {
	const maxResponse = 1 << 20
	url, params := c.dialect(c.to, r)
	body, err := json.Marshal(newRPC(r.ID, r.URI, params))
	if err != nil {
		return decoded, err
	}
	request, err := http.NewRequestWithContext(c.life, http.MethodPost, "http://"+url, bytes.NewReader(body))
	if err != nil {
		return decoded, err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := c.http.Do(request)
	if err != nil {
		return decoded, err
	}
	defer response.Body.Close()
	if body, err = io.ReadAll(io.LimitReader(response.Body, maxResponse)); err == nil && (json.Unmarshal(body, &decoded) != nil || decoded.ID == 0) {
		err = fmt.Errorf("%s: %.300s", response.Status, body)
	}
	return decoded, err
}
