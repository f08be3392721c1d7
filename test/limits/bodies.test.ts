import { once } from "node:events";
import { type ClientRequest, type IncomingMessage, request } from "node:http";
import { text } from "node:stream/consumers";
import { beforeAll, expect, test } from "vitest";
import * as limits from "../../shared/limits.ts";
import { allowedOriginOf, nameOf, ROUTES } from "../api/route-table.ts";
import { createTarget, type RouteRequest, type Target, toHttp } from "../fuzz/requests.ts";

/** The first match applies. */
const LIMITS: [RegExp, number][] = [
  [/\/(trigger|replay|metadata)$/, limits.MAX_TRIGGER_BODY_BYTES],
  [/ \/v1\/stream\//, limits.MAX_STREAM_APPEND_BYTES],
  [/\/bulk-actions$/, limits.MAX_BULK_BODY_BYTES],
  [/^PUT \/storage/, limits.requestSettings.PACKET_MAXIMUM_SIZE.default],
  [/^POST \/api\/v3\/batches$/, limits.MAX_BATCH_CREATE_BODY_BYTES],
  [/\/tasks\/batch$/, limits.MAX_ONE_SHOT_BATCH_BYTES],
  [/\/input\//, limits.MAX_INPUT_BYTES],
  [/\/spans$/, limits.MAX_SPAN_UPLOAD_BYTES],
  [/\/edit$/, limits.MAX_STREAM_EDIT_BYTES],
  [/\{stream\}\/append$/, limits.MAX_RECORD_BYTES],
  [/\/append$/, limits.MAX_SESSION_APPEND_BYTES],
  [/\/records$/, limits.MAX_SESSION_BATCH_BODY_BYTES],
  [/snapshots?$/, limits.MAX_SNAPSHOT_BYTES],
  [/\/(endpoints|variables|versions|import)$/, limits.MAX_RUNNER_MESSAGE_BYTES],
  [/\/(background-workers|attempts\/complete)$|\/otel\//, limits.MAX_CLI_BODY_BYTES],
  [/\/dashboard\/api\/session$/, limits.MAX_SIGN_IN_BODY_BYTES],
  [/./, limits.MAX_JSON_BODY_BYTES],
];
/** These are read a line at a time, so only a line has a limit. */
const STREAMED = /(\{target\}\/\{stream\}|\{runId\}\/logs|\/items)$/;
const BEYOND_SOCKET_BUFFERS = 16 * 2 ** 20;

let target: Target;
let requests: RouteRequest[];

const limitOf = ({ route }: RouteRequest) => LIMITS.find(([pattern]) => pattern.test(nameOf(route)))![1];
const requestTo = (pattern: RegExp) => requests.find(({ route }) => pattern.test(nameOf(route)))!;

beforeAll(async () => {
  target = await createTarget();
  requests = ROUTES.map(target.soundRequest).filter(
    ({ route, json }) => json !== undefined && !STREAMED.test(route.path),
  );
});

/** The answer to a request whose body is whatever `write` gives it, finished or not. */
async function answerTo(
  sound: RouteRequest,
  headers: object,
  write: (outgoing: ClientRequest, json: string) => void,
) {
  const { url, body, ...init } = toHttp(target.owner.apiUrl, sound);
  const outgoing = request(url, { ...init, headers: { ...init.headers, ...headers }, agent: false });
  write(outgoing, body as string);
  const [response] = (await once(outgoing, "response")) as [IncomingMessage];
  outgoing.on("error", () => {});
  const answer = {
    status: response.statusCode,
    origin: response.headers["access-control-allow-origin"] ?? null,
    text: await text(response),
  };
  outgoing.destroy();
  return answer;
}

const refusalOf = (sound: RouteRequest) => ({
  status: 413,
  origin: allowedOriginOf(sound.route),
  text: expect.stringContaining(`limit of ${limitOf(sound)} bytes`),
});

test("every route refuses a body that is announced as one byte too large, before any of it is sent", async () => {
  const answers = await Promise.all(
    requests.map(async (sound) => [
      nameOf(sound.route),
      await answerTo(sound, { "content-length": limitOf(sound) + 1 }, (outgoing) => outgoing.flushHeaders()),
    ]),
  );
  expect(answers).toEqual(requests.map((sound) => [nameOf(sound.route), refusalOf(sound)]));
});

test.for([
  /POST .*\/waitpoints\/tokens$/,
  /\/v3\/batches$/,
  /\/v2\/tasks\/batch$/,
  /\/metadata$/,
  /\/records$/,
])("%s takes a chunked body of its limit, and refuses a longer one before it ends", async (pattern) => {
  const sound = requestTo(pattern);
  const chunked = { "transfer-encoding": "chunked" };
  // Spaces go first, so that the end of the body matters too.
  const within = await answerTo(sound, chunked, (outgoing, json) =>
    outgoing.end(json.padStart(limitOf(sound))),
  );
  expect(within.status, within.text).toBeLessThan(300);
  const beyond = await answerTo(sound, chunked, (outgoing) => outgoing.write(" ".repeat(limitOf(sound) + 1)));
  expect(beyond).toEqual(refusalOf(sound));
});

test.for([
  ["its size", 413, {}],
  ["its credential", 401, { authorization: "Bearer none" }],
] as const)(
  "a client can finish sending a large body that is refused for %s",
  async ([, status, headers]) => {
    const { url, ...init } = toHttp(target.owner.apiUrl, requestTo(/\/trigger$/));
    const outgoing = request(url, { ...init, headers: { ...init.headers, ...headers }, agent: false });
    const ended = Promise.all([once(outgoing, "response"), once(outgoing, "finish")]);
    outgoing.end(Buffer.alloc(BEYOND_SOCKET_BUFFERS));
    const [[response]] = await ended;
    expect(response.resume().statusCode).toBe(status);
  },
);
