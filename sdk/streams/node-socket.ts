/**
 * The part of a WebSocket client (RFC 6455) that a stream's writer needs on Node: it sends binary messages and
 * receives short text ones. Anything else closes it, and the writer carries on with requests.
 *
 * Node 20 has no `WebSocket`, that of Node 22 cannot let its process exit, and importing a library would put
 * Node's modules into browser bundles.
 */
import type { OpenSocket } from "../core/socket.ts";

/** What is used of `net.Socket` and `http.ClientRequest`, since this file is also compiled without Node's types. */
interface Connection {
  on<Args extends unknown[]>(event: string, listener: (...args: Args) => void): void;
  write(bytes: Uint8Array): void;
  end(bytes?: Uint8Array): void;
  destroy(): void;
  unref(): void;
  setNoDelay(): void;
}

interface Http {
  get(url: string, options: { headers: Record<string, string> }): Connection;
}

const host = globalThis as { process?: { getBuiltinModule?(name: string): unknown } };

const FINAL = 0x80;
const MASKED = 0x80;
const OPCODE = { text: 1, binary: 2, close: 8, ping: 9, pong: 10 };
const LONGEST_SHORT_PAYLOAD = 125;
const NORMAL_CLOSURE = Uint8Array.of(0x03, 0xe8);

const encoder = new TextEncoder();
const decoder = new TextDecoder();

/** Drawn many at a time, since a draw costs more than a short message does. */
const masks = new Uint32Array(256);
let masksUsed = masks.length;

function nextMask(): number {
  if (masksUsed === masks.length) {
    crypto.getRandomValues(masks);
    masksUsed = 0;
  }
  return masks[masksUsed++] as number;
}

function frameOf(opcode: number, payload: Uint8Array): Uint8Array {
  const { length } = payload;
  // The mask starts at byte 12 whatever the header's size, so that the payload can be masked a word at a time.
  const words = new Uint32Array(4 + Math.ceil(length / 4));
  const bytes = new Uint8Array(words.buffer);
  bytes.set(payload, 16);
  const mask = nextMask();
  for (let at = 3; at < words.length; at++) words[at] = (words[at] as number) ^ mask;

  const [lengthCode, lengthBytes] =
    length <= LONGEST_SHORT_PAYLOAD ? [length, 0] : length <= 0xffff ? [126, 2] : [127, 8];
  for (let at = 0; at < Math.min(lengthBytes, 4); at++) bytes[11 - at] = length >>> (8 * at);
  const start = 10 - lengthBytes;
  bytes[start] = FINAL | opcode;
  bytes[start + 1] = MASKED | lengthCode;
  return bytes.subarray(start, 16 + length);
}

/** The socket never keeps its process alive. Whoever waits for an answer does that with a timer. */
export const openUnreferencedSocket: OpenSocket = (url, headers, events) => {
  const http = host.process?.getBuiltinModule?.(/^https:/i.test(url) ? "node:https" : "node:http") as Http;
  const key = btoa(String.fromCharCode(...crypto.getRandomValues(new Uint8Array(16))));
  const upgrade = http.get(url, {
    headers: {
      ...headers,
      connection: "Upgrade",
      upgrade: "websocket",
      "sec-websocket-version": "13",
      "sec-websocket-key": key,
    },
  });
  let connection: Connection | undefined;
  let unread: Uint8Array = new Uint8Array(0);

  function receive(bytes: Uint8Array): void {
    unread = unread.length === 0 ? bytes : Uint8Array.from([...unread, ...bytes]);
    while (unread.length >= 2) {
      const [kind, length] = [unread[0], unread[1] as number];
      if (length > LONGEST_SHORT_PAYLOAD) return events.onClose("the server sent a long message");
      if (unread.length < 2 + length) return;
      const payload = unread.subarray(2, 2 + length);
      unread = unread.subarray(2 + length);
      if (kind === (FINAL | OPCODE.text)) events.onMessage(decoder.decode(payload));
      else if (kind === (FINAL | OPCODE.ping)) connection?.write(frameOf(OPCODE.pong, payload));
      else if (kind !== (FINAL | OPCODE.pong)) return events.onClose("the server closed the socket");
    }
  }

  upgrade.on("socket", (socket: Connection) => socket.unref());
  upgrade.on("error", (error: unknown) => events.onClose(error));
  upgrade.on("response", () => events.onClose("the upgrade was refused"));
  upgrade.on("upgrade", (_response: unknown, socket: Connection, head: Uint8Array) => {
    connection = socket;
    socket.setNoDelay();
    socket.on("data", receive);
    socket.on("error", (error: unknown) => events.onClose(error));
    socket.on("close", () => events.onClose("the socket closed"));
    events.onOpen();
    receive(head);
  });
  return {
    send: (text) => connection?.write(frameOf(OPCODE.binary, encoder.encode(text))),
    close() {
      // Waiting for the server's goodbye would gain nothing, and a dead link would never bring it.
      connection?.end(frameOf(OPCODE.close, NORMAL_CLOSURE));
      (connection ?? upgrade).destroy();
    },
  };
};

export function hasNodeModules(): boolean {
  return host.process?.getBuiltinModule !== undefined;
}
