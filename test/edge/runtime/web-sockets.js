// A message to or from an object's socket takes both hops, wherever the other end is.
import { noteIo } from "./clock.js";
import { currentInvocation } from "./invocation.js";
import { conditions, intercept, invocations, pause } from "./state.js";

export const socketHopMs = () => conditions.clientHopMs + conditions.objectHopMs;

/** For each socket that an object has accepted: that object's invocation, and the last message in flight. */
const links = new WeakMap();

export function adoptSocket(socket, invocation) {
  if (links.get(socket)?.invocation !== invocation) links.set(socket, { invocation });
  return socket;
}

function sendLater(link, send) {
  const delayMs = link.invocation.msUntilDurable + socketHopMs();
  if (delayMs === 0 && !link.last) return send();
  const release = link.invocation.hold();
  // The other end may have gone meanwhile, which the sender could not have known.
  link.last = Promise.all([link.last, pause(delayMs)])
    .then(send)
    .catch(() => {})
    .finally(release);
}

const readyState = Object.getOwnPropertyDescriptor(WebSocket.prototype, "readyState").get;
Object.defineProperty(WebSocket.prototype, "readyState", {
  get() {
    return Math.max(readyState.call(this), links.get(this)?.isClosing ? WebSocket.CLOSING : 0);
  },
});

intercept(WebSocket.prototype, "send", function (send, message) {
  const link = links.get(this);
  if (link?.isClosing) throw new TypeError("Can't call WebSocket send() after close().");
  if (!link || this.readyState !== WebSocket.OPEN) return send(message);
  const copy = typeof message === "string" ? message : structuredClone(message);
  sendLater(link, () => send(copy));
});

intercept(WebSocket.prototype, "close", function (close, ...args) {
  const link = links.get(this);
  // An answer to the other end's close must go before workerd lets the socket go.
  if (!link || readyState.call(this) !== WebSocket.OPEN) return close(...args);
  link.isClosing = true;
  sendLater(link, () => close(...args));
});

// A socket of the standard API keeps its object awake, and its events are I/O of whoever accepted it.
const acceptors = new WeakMap();

intercept(WebSocket.prototype, "accept", function (accept, ...args) {
  acceptors.set(this, currentInvocation());
  const release = currentInvocation().hold();
  for (const type of ["close", "error"]) this.addEventListener(type, release);
  return accept(...args);
});

const listeners = new WeakMap();

intercept(WebSocket.prototype, "addEventListener", function (add, type, listener, options) {
  if (!listeners.has(listener)) {
    listeners.set(listener, (event) => {
      noteIo();
      return invocations.run(invocations.getStore() ?? acceptors.get(event.target), listener, event);
    });
  }
  return add(type, listeners.get(listener), options);
});

intercept(WebSocket.prototype, "removeEventListener", (remove, type, listener, options) =>
  remove(type, listeners.get(listener) ?? listener, options),
);
