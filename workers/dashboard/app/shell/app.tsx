import type { VNode } from "preact";
import { useEffect, useLayoutEffect, useState } from "preact/hooks";
import type { EnvironmentChoice } from "../../../../shared/dashboard.ts";
import { messageOf } from "../../../../shared/failure.ts";
import { post, signedOut } from "../lib/http.ts";
import { recall } from "../lib/preferences.ts";
import { BASE_PATH, hrefOf, navigate, useSegments } from "../lib/router.ts";
import { useStore } from "../lib/store.ts";
import { useQuery } from "../lib/use-query.ts";
import { Command, Empty, Pending } from "../ui/states.tsx";
import { Shell } from "./shell.tsx";
import { SignIn } from "./sign-in.tsx";

const ENVIRONMENTS_REFRESH_MS = 30_000;

/** Takes a sign-in link's ticket out of the address, so that it is neither shared nor gone back to. */
function takeTicket(): string | null {
  const ticket = new URLSearchParams(location.hash.slice(1)).get("sign-in");
  if (ticket !== null) history.replaceState(null, "", location.pathname + location.search);
  return ticket;
}

export function App(): VNode | null {
  const [ticket, setTicket] = useState(takeTicket);
  const [refusal, setRefusal] = useState<string>();
  const isSignedOut = useStore(signedOut);

  // Pasting the link into a tab that is already here changes only the fragment.
  useEffect(() => addEventListener("hashchange", () => setTicket(takeTicket())), []);
  useEffect(() => {
    if (ticket === null) return;
    // A refused link leaves an earlier session, if there is one, in force.
    void post("/session", { ticket })
      .catch((error: unknown) => setRefusal(messageOf(error)))
      .finally(() => {
        signedOut.set(false);
        setTicket(null);
      });
  }, [ticket]);

  if (ticket !== null) return null;
  return isSignedOut ? <SignIn refusal={refusal} /> : <Environments />;
}

function Environments(): VNode | null {
  const query = useQuery<EnvironmentChoice[]>("/environments", ENVIRONMENTS_REFRESH_MS);
  const [id, ...segments] = useSegments();
  const environments = query.data;
  const usual = environments?.find((choice) => choice.id === recall("environment")) ?? environments?.[0];
  useLayoutEffect(() => {
    if (id === undefined && usual) navigate(hrefOf([usual.id]), { replace: true });
  }, [id, usual]);

  if (!environments) return query.error === undefined ? null : <main class="centered"><Pending query={query} /></main>;
  const environment = environments.find((choice) => choice.id === id);
  if (environment) return <Shell environment={environment} environments={environments} segments={segments} />;
  if (usual && id === undefined) return null;
  return (
    <main class="centered">
      {usual ? (
        <Empty icon="search" title="No such environment" action={<a class="button" href={BASE_PATH}>Open the dashboard</a>}>
          This link names an environment that this server does not have.
        </Empty>
      ) : (
        <Empty icon="runners" title="No environments yet" action={<Command text="npx tideway admin --help" />}>
          Create an organization and a project with the admin commands, and they will appear here.
        </Empty>
      )}
    </main>
  );
}
