import { text } from "node:stream/consumers";
import { WebSocket } from "ws";
import { errorOfResponse } from "../../sdk/core/http.ts";
import type { OpenSocket } from "../../sdk/core/socket.ts";

export const openNodeSocket: OpenSocket = (url, headers, events) => {
  const socket = new WebSocket(url.replace(/^http/, "ws"), { headers, perMessageDeflate: false });
  socket.on("open", () => events.onOpen());
  socket.on("message", (data: Buffer) => events.onMessage(data.toString()));
  socket.on("error", (error) => events.onClose(error.message || Reflect.get(error, "code")));
  socket.on("close", () => events.onClose("the socket closed"));
  socket.on("unexpected-response", (_request, response) => {
    text(response)
      .then((body) => errorOfResponse(new Response(body, { status: response.statusCode })))
      .then(
        (cause) => events.onClose(cause),
        (error: unknown) => events.onClose(error),
      );
  });
  return { send: (message) => socket.send(message), close: () => socket.close() };
};
