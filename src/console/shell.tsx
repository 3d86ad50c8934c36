import { type ComponentType, useState } from 'react';
import { Navigate, NavLink, Route, Routes, useLocation } from 'react-router';
import type { ConsolePage } from '../api/console-pages.js';
import type { ApiAction } from '../policy/model/actions.js';
import { signOut } from './api.js';
import { useCan, useMe } from './data.js';
import { Account } from './pages/account.js';
import { Approvals } from './pages/approvals.js';
import { Audit } from './pages/audit.js';
import { Authorities } from './pages/authorities.js';
import { Certificates } from './pages/certificates.js';
import { Decisions } from './pages/decisions.js';
import { GrantPage } from './pages/grant.js';
import { GroupPage, Groups } from './pages/groups.js';
import { Identities } from './pages/identities.js';
import { IdentityPage } from './pages/identity.js';
import { Overview } from './pages/overview.js';
import { NewPolicy, Policies, PolicyPage } from './pages/policies.js';
import { Report } from './pages/report.js';
import { Requests } from './pages/requests.js';
import { Roles } from './pages/roles.js';
import { Search, SearchBox } from './pages/search.js';
import { Sources } from './pages/sources.js';
import { Tokens } from './pages/tokens.js';
import { VolumePage } from './pages/volume.js';
import { VolumeGroupPage } from './pages/volume-group.js';
import { Volumes } from './pages/volumes.js';
import { Webhooks } from './pages/webhooks.js';
import { Why } from './pages/why.js';
import { ActionButton } from './parts/actions.js';
import { Toasts } from './parts/feedback.js';
import { Page } from './parts/layout.js';
import { type Tally, useDecidableRequests, useWaiting } from './tallies.js';
import { chooseTheme, savedTheme, THEMES } from './theme.js';

interface Entry {
  readonly view: ComponentType;
  readonly needs?: ApiAction;
  readonly menu?: readonly [section: string, label: string];
}

const PAGES: Record<ConsolePage, Entry> = {
  '/': { view: Overview, menu: ['', 'Overview'] },
  '/login': { view: () => <Navigate to="/" replace /> },
  '/approvals': { view: Approvals, needs: 'iam:ListIdentities', menu: ['Identities', 'Approvals'] },
  '/identities': { view: Identities, needs: 'iam:ListIdentities', menu: ['Identities', 'All identities'] },
  '/identities/{name}': { view: IdentityPage },
  '/groups': { view: Groups, needs: 'iam:ListGroups', menu: ['Identities', 'Groups'] },
  '/groups/{name}': { view: GroupPage, needs: 'iam:GetGroup' },
  '/tokens': { view: Tokens, needs: 'iam:ListEnrollmentTokens', menu: ['Identities', 'Enrolment tokens'] },
  '/sources': { view: Sources, needs: 'iam:ListSources', menu: ['Identities', 'Sources'] },
  '/volumes': { view: Volumes, needs: 'storage:ListVolumes', menu: ['Access', 'Volumes'] },
  '/volumes/{name}': { view: VolumePage, needs: 'storage:GetVolume' },
  '/requests': { view: Requests, menu: ['Access', 'Requests'] },
  '/why': { view: Why, needs: 'authz:ReviewAccess', menu: ['Access', 'Why?'] },
  '/report': { view: Report, needs: 'authz:ReviewAccess', menu: ['Access', 'Access report'] },
  '/decisions': { view: Decisions, needs: 'authz:ListDecisions', menu: ['Access', 'Decision log'] },
  '/volume-groups/{name}': { view: VolumeGroupPage, needs: 'storage:GetVolumeGroup' },
  '/grants/{name}': { view: GrantPage, needs: 'iam:GetAccessPolicy' },
  '/search': { view: Search },
  '/policies': { view: Policies, needs: 'iam:ListPolicies', menu: ['Access', 'Policies'] },
  '/policies/{name}': { view: PolicyPage, needs: 'iam:GetPolicy' },
  '/new-policy': { view: NewPolicy, needs: 'iam:PutPolicy' },
  '/roles': { view: Roles, needs: 'iam:ListRoles', menu: ['Access', 'Roles'] },
  '/certificates': { view: Certificates, needs: 'iam:ListCertificates', menu: ['Trust', 'Certificates'] },
  '/authorities': { view: Authorities, needs: 'ca:ListAuthorities', menu: ['Trust', 'Authorities'] },
  '/audit': { view: Audit, needs: 'audit:ListRecords', menu: ['Trust', 'Audit log'] },
  '/webhooks': { view: Webhooks, needs: 'audit:Archive', menu: ['Trust', 'Webhooks'] },
  '/account': { view: Account, menu: ['You', 'My account'] },
};

function Menu({ onGo }: { onGo(): void }) {
  const can = useCan();
  const waiting: Record<string, Tally> = { '/approvals': useWaiting().all, '/requests': useDecidableRequests() };
  const links = Object.entries(PAGES).flatMap(([path, { menu, needs }]) =>
    menu && (!needs || can(needs)) ? { path, menu } : [],
  );
  return [...new Set(links.map(({ menu }) => menu[0]))].map((section) => (
    <div key={section}>
      {section && <p className="section">{section}</p>}
      {links
        .filter(({ menu }) => menu[0] === section)
        .map(({ path, menu }) => (
          <NavLink key={path} to={path} end={path === '/'} onClick={onGo}>
            {menu[1]}
            {!!waiting[path]?.count && (
              <span className="badge warn">{`${waiting[path].count}${waiting[path].more ? '+' : ''}`}</span>
            )}
          </NavLink>
        ))}
    </div>
  ));
}

export function Shell() {
  const me = useMe();
  const can = useCan();
  const { pathname } = useLocation();
  const [open, setOpen] = useState(false);
  const refusal = (action: string) => (
    <Page
      title="Not for your role"
      about={`This page takes ${action}, which ${me.role} does not have. Ask a super_admin.`}
    />
  );
  return (
    <div className="shell">
      <a className="skip" href="#main">
        Skip to the page
      </a>
      <header className="side">
        <div className="row spread">
          <span className="brand">certgate</span>
          <button type="button" className="menu-toggle" aria-expanded={open} onClick={() => setOpen(!open)}>
            Menu
          </button>
        </div>
        <nav aria-label="Pages" className={open ? 'open' : undefined}>
          <SearchBox onGo={() => setOpen(false)} />
          <Menu onGo={() => setOpen(false)} />
          <div className="who">
            <strong>{me.name}</strong>
            <span className="muted">{me.role}</span>
            <div className="row">
              <select
                aria-label="Theme"
                defaultValue={savedTheme()}
                onChange={({ target }) => chooseTheme(target.value)}
              >
                {THEMES.map((theme) => (
                  <option key={theme}>{theme}</option>
                ))}
              </select>
              <ActionButton label="Sign out" act={signOut} />
            </div>
          </div>
        </nav>
      </header>
      <main id="main" key={pathname}>
        <Routes>
          {Object.entries(PAGES).map(([path, { view: View, needs }]) => (
            <Route
              key={path}
              path={path.replace('{name}', ':name')}
              element={!needs || can(needs) ? <View /> : refusal(needs)}
            />
          ))}
        </Routes>
      </main>
      <Toasts />
    </div>
  );
}
