import { errorOfResponse } from "./http.ts";
import type { OpenSocket } from "./socket.ts";

type WorkerSocket = WebSocket & { accept(): void };

/** A Worker gives its WebSocket headers by asking `fetch` for an upgrade. */
export const openWorkerSocket: OpenSocket = (url, headers, events) => {
  let socket: WorkerSocket | undefined;
  let isClosed = false;

  async function open(): Promise<void> {
    const response = await fetch(url, { headers: { ...headers, upgrade: "websocket" } });
    socket = (response as { webSocket?: WorkerSocket | null }).webSocket ?? undefined;
    if (!socket) throw await errorOfResponse(response);
    socket.accept();
    if (isClosed) return socket.close();
    socket.addEventListener("message", (event) => events.onMessage(String(event.data)));
    socket.addEventListener("close", () => events.onClose("the socket closed"));
    socket.addEventListener("error", () => events.onClose("the socket failed"));
    events.onOpen();
  }

  /** workerd throws on a socket that has just broken, which its own event is about to report. */
  function ifUsable(use: (open: WorkerSocket) => void): void {
    try {
      if (socket) use(socket);
    } catch (error) {
      queueMicrotask(() => events.onClose(error));
    }
  }

  open().catch((error: unknown) => events.onClose(error));
  return {
    send: (text) => ifUsable((usable) => usable.send(text)),
    close() {
      isClosed = true;
      ifUsable((usable) => usable.close(1000));
    },
  };
};
