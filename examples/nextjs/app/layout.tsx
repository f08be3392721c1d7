import type { ReactNode } from "react";

export const metadata = { title: "Tideway with Next.js", icons: "data:," };

export default function Layout({ children }: { children: ReactNode }) {
  return (
    <html lang="en">
      <body style={{ font: "1rem/1.6 system-ui", maxWidth: "36rem", margin: "3rem auto" }}>{children}</body>
    </html>
  );
}
