import type { VNode } from "preact";
import { useEffect, useLayoutEffect, useState } from "preact/hooks";
import type { EnvironmentChoice } from "../../shared/dashboard.ts";
import { messageOf } from "../../shared/failure.ts";
import { post, signedOut } from "../lib/http.ts";
import { recall } from "../lib/preferences.ts";
import { BASE_PATH, hrefOf, navigate, useSegments } from "../lib/router.ts";
import { useStore } from "../lib/store.ts";
import { useQuery } from "../lib/use-query.ts";
import { Command, Empty, Pending } from "../ui/states.tsx";
import { Invitation } from "./invitation.tsx";
import { Shell } from "./shell.tsx";
import { SignIn } from "./sign-in.tsx";

const ENVIRONMENTS_REFRESH_MS = 30_000;

/** Takes a link's secret out of the address, so that it stays out of copied links and the history. */
function takeSecret(name: "sign-in" | "invitation"): string | null {
  const secret = new URLSearchParams(location.hash.slice(1)).get(name);
  if (secret !== null) history.replaceState(null, "", location.pathname + location.search);
  return secret;
}

export function App(): VNode | null {
  const [ticket, setTicket] = useState(() => takeSecret("sign-in"));
  const [invitation, setInvitation] = useState(() => takeSecret("invitation"));
  const [refusal, setRefusal] = useState<string>();
  const isSignedOut = useStore(signedOut);

  // Pasting the link into a tab that is already here changes only the fragment.
  useEffect(() => {
    addEventListener("hashchange", () => {
      setTicket(takeSecret("sign-in"));
      setInvitation(takeSecret("invitation"));
    });
  }, []);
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
  if (invitation !== null) {
    const enter = (): void => {
      signedOut.set(false);
      setInvitation(null);
    };
    return <Invitation key={invitation} invitation={invitation} onDone={enter} />;
  }
  return isSignedOut ? <SignIn refusal={refusal} /> : <Environments />;
}

/** Where an address that names no environment leads. */
function redirectFor(
  environments: EnvironmentChoice[],
  id: string | undefined,
  segments: string[],
): string | undefined {
  if (id === undefined) {
    const usual = environments.find((choice) => choice.id === recall("environment")) ?? environments[0];
    return usual && hrefOf([usual.id]);
  }
  // `trigger.dev dev` prints links to /projects/v3/{ref}/runs/{id}, …/runs and …/test.
  const [, ref, page, ...rest] = id === "projects" ? segments : [];
  const dev = environments.find(({ projectRef, slug }) => projectRef === ref && slug === "dev");
  return dev && hrefOf([dev.id, page === "test" ? "tasks" : "runs", ...rest]);
}

function Environments(): VNode | null {
  const query = useQuery<EnvironmentChoice[]>("/environments", ENVIRONMENTS_REFRESH_MS);
  const [id, ...segments] = useSegments();
  const environments = query.data;
  const redirect = environments && redirectFor(environments, id, segments);
  useLayoutEffect(() => {
    if (redirect) navigate(redirect, { replace: true });
  }, [redirect]);

  if (!environments)
    return query.error === undefined ? null : (
      <main class="centered">
        <Pending query={query} />
      </main>
    );
  const environment = environments.find((choice) => choice.id === id);
  if (environment) return <Shell environment={environment} environments={environments} segments={segments} />;
  if (redirect) return null;
  return (
    <main class="centered">
      {environments.length > 0 ? (
        <Empty
          icon="search"
          title="No such environment"
          action={
            <a class="button" href={BASE_PATH}>
              Open the dashboard
            </a>
          }
        >
          This link names an environment that this server does not have, or that is not your organization's.
        </Empty>
      ) : (
        <Empty
          icon="runners"
          title="No environments yet"
          action={
            <Command
              text={"npx tideway admin orgs create acme\nnpx tideway admin projects create acme shop"}
            />
          }
        >
          Create an organization and a project, and its environments will appear here.
        </Empty>
      )}
    </main>
  );
}
