import type { VNode } from "preact";
import { useEffect } from "preact/hooks";
import { send, signedOut } from "../lib/http.ts";
import { theme, toggleTheme } from "../lib/preferences.ts";
import { useScope } from "../lib/scope.ts";
import { useStore } from "../lib/store.ts";
import { ActionButton, Button } from "../ui/button.tsx";
import { Icon, Logo } from "../ui/icon.tsx";
import { JUMP_KEYS, type Overlay } from "./keyboard.tsx";
import { EnvironmentDot } from "./pickers.tsx";
import { sectionsFor } from "./sections.ts";

async function signOut(): Promise<void> {
  await send("DELETE", "/session");
  signedOut.set(true);
}

export function Sidebar({ current, onOpen }: { current: string; onOpen: (overlay: Overlay) => void }): VNode {
  const { environment, href } = useScope();
  const { memberName, role } = environment;
  const signedInAs = memberName ? `${memberName} · ${role}` : "Admin";
  const isDark = useStore(theme) === "dark";
  useEffect(() => {
    // On a narrow screen the links are a strip that scrolls.
    document.querySelector(".nav [aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });
  }, [current]);
  return (
    <div class="sidebar-track">
      <header class="sidebar">
        <a class="brand" href={href([])} aria-label="Tideway">
          <Logo />
          <span>Tideway</span>
        </a>
        <button
          type="button"
          class="switcher"
          title="Switch environment"
          aria-haspopup="dialog"
          onClick={() => onOpen("environments")}
        >
          <EnvironmentDot environment={environment} />
          <span class="switcher-names">
            <span class="strong truncate">{environment.slug}</span>
            <small class="truncate">
              {environment.organization} / {environment.project}
            </small>
          </span>
          <span class="row faint">
            <Icon name="switch" size={14} />
          </span>
        </button>
        <nav class="nav" aria-label="Pages">
          <button type="button" class="nav-item wide-only" onClick={() => onOpen("jump")}>
            <Icon name="search" />
            Go to<kbd class="push">{JUMP_KEYS}</kbd>
          </button>
          {sectionsFor(environment).flatMap(({ name, title, heading }) => [
            heading && (
              <span key={heading} class="nav-group">
                {heading}
              </span>
            ),
            <a
              key={name}
              class="nav-item"
              href={href(name === "overview" ? [] : [name])}
              aria-current={name === current ? "page" : undefined}
            >
              <Icon name={name} />
              {title}
            </a>,
          ])}
        </nav>
        <div class="sidebar-foot">
          <Button
            kind="quiet"
            icon={isDark ? "sun" : "moon"}
            label={isDark ? "Use the light theme" : "Use the dark theme"}
            onClick={toggleTheme}
          />
          <span class="row wide-only">
            <Button
              kind="quiet"
              icon="keyboard"
              label="Keyboard shortcuts"
              onClick={() => onOpen("shortcuts")}
            />
          </span>
          <small class="signed-in-as push faint truncate wide-only" title={signedInAs}>
            {signedInAs}
          </small>
          <span class="row">
            <ActionButton kind="quiet" icon="leave" label="Sign out" action={signOut} />
          </span>
        </div>
      </header>
    </div>
  );
}
