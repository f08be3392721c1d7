import { DO_NOT_RETRY, Failure } from "../../shared/failure.ts";
import { MIN_SECRET_LENGTH } from "../../shared/limits.ts";
import type { Bindings } from "../bindings.ts";

const SECRETS = ["TIDEWAY_ADMIN_TOKEN", "TIDEWAY_ENCRYPTION_KEY"] as const;
const RESOURCES = [
  "HYPERDRIVE",
  "STORAGE",
  "RUN_ENGINE",
  "STREAM_LOG",
  "BATCH_QUEUE",
  "BATCH_GOVERNOR",
  "SUBSCRIPTION_HUB",
] as const;

const complete = new WeakSet<object>();

/** Refuses to serve without every secret and binding, and names all that are missing. */
export function requireCompleteDeployment(env: Partial<Bindings>): void {
  if (complete.has(env)) return;
  const problems = [
    ...SECRETS.filter((name) => (env[name]?.length ?? 0) < MIN_SECRET_LENGTH).map(
      (name) =>
        `The secret ${name} is ${env[name] ? `shorter than ${MIN_SECRET_LENGTH} characters` : "missing"}; ` +
        `set it with: wrangler secret put ${name}`,
    ),
    ...RESOURCES.filter((name) => !env[name]).map(
      (name) => `The binding ${name} is missing from wrangler.toml`,
    ),
  ];
  if (problems.length > 0) {
    throw new Failure(503, problems.join(". "), { code: "misconfigured", headers: DO_NOT_RETRY });
  }
  complete.add(env);
}
