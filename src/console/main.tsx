import { QueryClientProvider } from '@tanstack/react-query';
import { useSyncExternalStore } from 'react';
import { createRoot } from 'react-dom/client';
import { createBrowserRouter, RouterProvider } from 'react-router';
import { currentAccess, renewAccess, watchAccess } from './api.js';
import { Me, queries, useApi } from './data.js';
import { FirstFactor, FirstPassword, SignIn } from './pages/sign-in.js';
import { Loaded } from './parts/feedback.js';
import { Shell } from './shell.js';
import { applyTheme, savedTheme } from './theme.js';

function SignedIn() {
  return (
    <Loaded query={useApi('whoami', {})}>
      {(me) => (
        <Me value={me}>
          <Shell />
        </Me>
      )}
    </Loaded>
  );
}

function App() {
  const access = useSyncExternalStore(watchAccess, currentAccess);
  if (access === undefined) return null;
  if (access === null) return <SignIn />;
  if (access.requirePasswordChange) return <FirstPassword username={access.username} />;
  if (access.requireSecondFactor) return <FirstFactor username={access.username} />;
  return <SignedIn key={access.username} />;
}

// What one person has seen is not kept for the next.
let shownTo: string | undefined;
watchAccess(() => {
  if (currentAccess()?.username !== shownTo) queries.clear();
  shownTo = currentAccess()?.username;
});

// Only a router of this kind can hold back a navigation, as the policy editor does.
const router = createBrowserRouter([{ path: '*', element: <App /> }]);

applyTheme(savedTheme());
void renewAccess();
createRoot(document.getElementById('root') ?? document.body).render(
  <QueryClientProvider client={queries}>
    <RouterProvider router={router} useTransitions={false} />
  </QueryClientProvider>,
);
