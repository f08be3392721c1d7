// Takes the place of `cloudflare:sockets`, through which Postgres is reached.
import { connect as realConnect } from "cloudflare:sockets";
import { currentInvocation } from "./invocation.js";

/** A socket has to be returned at once, so it makes later subrequests queue but never queues itself. */
export function connect(...args) {
  const invocation = currentInvocation();
  invocation.spendSubrequest();
  const socket = realConnect(...args);
  const release = invocation.hold();
  socket.closed.then(release, release);
  invocation.withConnection(() => socket.opened).catch(() => {});
  return socket;
}
