import { join } from "node:path";
import { createSignInLink } from "../admin/connection.ts";
import type { LocalStorage } from "./storage.ts";

/** What `tideway dev` prints once the server is ready. */
export async function welcome(
  { local, postgres, databaseUrl }: LocalStorage,
  dataDir: string,
  tasksDir?: string,
): Promise<string> {
  const { apiUrl, environments } = local;
  const signInLink = await createSignInLink({ baseURL: apiUrl, accessToken: local.adminToken });
  const { host, pathname } = new URL(databaseUrl);
  const next = tasksDir
    ? `Running the tasks in ${tasksDir === "." ? "this project" : tasksDir}. Trigger one by its id, such as hello:

  curl ${apiUrl}/api/v1/tasks/hello/trigger -H "Authorization: Bearer ${environments.dev.secretKey}" -d '{"payload":{"name":"world"}}'`
    : `No runner was started. To run a folder of tasks (npx tideway init writes one):

  TRIGGER_API_URL=${apiUrl} TRIGGER_SECRET_KEY=${environments.dev.secretKey} npx tideway run tasks`;
  return `
Tideway is ready at ${apiUrl}

  Dashboard  ${signInLink.url}
  dev key    ${environments.dev.secretKey}
  prod key   ${environments.prod.secretKey}
  All keys   ${join(dataDir, "local.json")}
  Postgres   ${postgres ? `embedded, in ${dataDir}` : `${host}${pathname}, from DATABASE_URL`}

${next}

Ctrl-C stops everything.
`;
}
