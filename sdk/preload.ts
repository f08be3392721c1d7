/**
 * Lets the official Trigger.dev SDK write to a session from Node:
 * `NODE_OPTIONS="--import tideway/preload" trigger.dev dev`.
 *
 * Its writer opens a duplex HTTP/2 request, which a Worker cannot serve, unless it believes that it
 * is running in a Worker itself. It decides that from the presence of this global, and never calls it.
 */
if (!("WebSocketPair" in globalThis)) {
  Object.defineProperty(globalThis, "WebSocketPair", {
    configurable: true,
    writable: true,
    value: function WebSocketPair(): never {
      throw new Error("WebSocketPair is only a marker set by tideway/preload; Node has no such class.");
    },
  });
}
