import type { VNode } from "preact";
import { useEffect, useErrorBoundary, useMemo, useRef, useState } from "preact/hooks";
import type { EnvironmentChoice } from "../../shared/dashboard.ts";
import { messageOf } from "../../shared/failure.ts";
import { hasRole } from "../../shared/members.ts";
import { remember } from "../lib/preferences.ts";
import { ScopeContext, scopeOf, useScope } from "../lib/scope.ts";
import { Button } from "../ui/button.tsx";
import { Empty } from "../ui/states.tsx";
import { Toasts } from "../ui/toasts.tsx";
import { type Overlay, ShortcutsDialog, useShortcuts } from "./keyboard.tsx";
import { EnvironmentPicker, JumpPicker } from "./pickers.tsx";
import { SECTIONS } from "./sections.ts";
import { Sidebar } from "./sidebar.tsx";

interface ShellProps {
  environment: EnvironmentChoice;
  environments: EnvironmentChoice[];
  /** The path after the environment. */
  segments: string[];
}

function Content({ segments: [name = "overview", id, ...rest] }: { segments: string[] }): VNode {
  const { environment, href } = useScope();
  const [error] = useErrorBoundary();
  if (error) {
    return (
      <Empty
        icon="alert"
        title="This page could not be shown"
        action={<Button onClick={() => location.reload()}>Reload</Button>}
      >
        {messageOf(error)}
      </Empty>
    );
  }
  const section = SECTIONS.find((candidate) => candidate.name === name);
  if (section?.needs && !hasRole(environment.role, section.needs)) {
    return (
      <Empty icon="stopped" title={`Only an ${section.needs} can open this page`}>
        Your role is {environment.role}.
      </Empty>
    );
  }
  if (section && id === undefined) return <section.list />;
  if (section?.item && id !== undefined && rest.length === 0) return <section.item id={id} />;
  return (
    <Empty
      icon="search"
      title="No such page"
      action={
        <a class="button" href={href([])}>
          Go to the overview
        </a>
      }
    >
      Check the address, or pick a page from the menu.
    </Empty>
  );
}

export function Shell({ environment, environments, segments }: ShellProps): VNode {
  const scope = useMemo(() => scopeOf(environment), [environment]);
  const [overlay, setOverlay] = useState<Overlay>();
  const close = (): void => setOverlay(undefined);
  const main = useRef<HTMLElement>(null);
  const section = segments[0] ?? "overview";
  const page = [environment.id, ...segments].join("/");
  useShortcuts(scope, setOverlay);
  useEffect(() => remember("environment", environment.id), [environment.id]);
  useEffect(() => {
    // Following a link in the old page removed the focused element; start the new page from its top.
    if (document.activeElement === document.body && history.state !== null)
      main.current?.focus({ preventScroll: true });
  }, [page]);

  return (
    <ScopeContext.Provider value={scope}>
      <div class="shell">
        <button type="button" class="button skip-link" onClick={() => main.current?.focus()}>
          Skip to content
        </button>
        <Sidebar current={section} onOpen={setOverlay} />
        <main ref={main} tabIndex={-1}>
          <Content key={page} segments={segments} />
        </main>
      </div>
      {overlay === "environments" && (
        <EnvironmentPicker environments={environments} section={section} onClose={close} />
      )}
      {overlay === "jump" && <JumpPicker onClose={close} />}
      {overlay === "shortcuts" && <ShortcutsDialog onClose={close} />}
      <Toasts />
    </ScopeContext.Provider>
  );
}
