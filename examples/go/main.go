// Serves each JSON object on standard input, and prints the shares and the chosen contract as JSON.
//
//	lib=$(dirname "$(python -c 'import balloc; print(balloc.get_library())')")
//	export CGO_CFLAGS="-I$(python -c 'import balloc; print(balloc.get_include())')"
//	export CGO_LDFLAGS="-L$lib -Wl,-rpath,$lib"
//	echo '{"section": "sport", "age": 31}' | go run . plan.npz
package main

// #cgo LDFLAGS: -lballoc_serve
// #include <balloc/serve.h>
import "C"

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"unsafe"
)

// A Server is for one goroutine at a time. Any number of them may share a plan.
type Server struct {
	plan    *C.balloc_plan
	request *C.balloc_request
}

// An Answer has no Chosen if the impression is left unsold.
type Answer struct {
	Shares map[string]float64 `json:"shares"`
	Chosen string             `json:"chosen,omitempty"`
}

// The library copies all text, so it may lie in Go's memory.
func cText(text string) *C.char {
	return (*C.char)(unsafe.Pointer(unsafe.StringData(text + "\x00")))
}

// A number goes as text, so that a long id keeps all its digits.
func spelling(value any) (*C.char, C.size_t) {
	if value == nil {
		return nil, 0
	}
	text := fmt.Sprint(value)
	return cText(text), C.size_t(len(text))
}

// A step that fails also fails the answers, so only those are checked.
func (s Server) describe(attributes map[string]any) {
	C.balloc_request_clear(s.request)
	for key, value := range attributes {
		name := cText(key)
		if members, isList := value.([]any); isList {
			C.balloc_set_list(s.request, name)
			for _, member := range members {
				text, size := spelling(member)
				C.balloc_add_text(s.request, name, text, size)
			}
		} else {
			text, size := spelling(value)
			C.balloc_set_text(s.request, name, text, size)
		}
	}
}

func (s Server) id(contract C.int32_t) string {
	return C.GoString(C.balloc_plan_contract_id(s.plan, contract))
}

func (s Server) failure() error {
	return errors.New(C.GoString(C.balloc_request_error(s.request)))
}

// Serve draws a contract for one impression.
func (s Server) Serve(attributes map[string]any) (Answer, error) {
	s.describe(attributes)
	var contracts *C.int32_t
	var shares *C.double
	var count, chosen C.int32_t
	if C.balloc_shares(s.request, &contracts, &shares, &count) != C.BALLOC_OK {
		return Answer{}, s.failure()
	}
	answer := Answer{Shares: map[string]float64{}}
	for k, contract := range unsafe.Slice(contracts, count) {
		answer.Shares[s.id(contract)] = float64(unsafe.Slice(shares, count)[k])
	}
	if C.balloc_serve(s.request, &chosen) != C.BALLOC_OK {
		return Answer{}, s.failure()
	}
	answer.Chosen = s.id(chosen)
	return answer, nil
}

func main() {
	log.SetFlags(0)
	if len(os.Args) != 2 {
		log.Fatal("usage: serve PLAN < REQUESTS")
	}
	var plan *C.balloc_plan
	var request *C.balloc_request
	var fault C.balloc_error
	if C.balloc_plan_open(cText(os.Args[1]), &plan, &fault) != C.BALLOC_OK ||
		C.balloc_request_new(plan, &request, &fault) != C.BALLOC_OK {
		log.Fatal(C.GoString(&fault.message[0]))
	}
	defer C.balloc_plan_close(plan)
	defer C.balloc_request_free(request)

	server := Server{plan, request}
	input, output := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	input.UseNumber()
	for {
		var attributes map[string]any
		if err := input.Decode(&attributes); err == io.EOF {
			return
		} else if err != nil {
			log.Fatal(err)
		}
		answer, err := server.Serve(attributes)
		if err == nil {
			err = output.Encode(answer)
		}
		if err != nil {
			log.Fatal(err)
		}
	}
}
