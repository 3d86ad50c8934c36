import type { FormEvent } from 'react';
import { useNavigate } from 'react-router';
import { useCan, useFilter } from '../data.js';
import { Empty } from '../parts/feedback.js';
import { Filter, SEARCHES } from '../parts/fields.js';
import { Card, Page } from '../parts/layout.js';
import { Paged } from '../parts/tables.js';
import { NameLink } from '../parts/values.js';

const KINDS = [
  { of: 'identity', title: 'Identities', to: 'identities' },
  { of: 'group', title: 'Groups', to: 'groups' },
  { of: 'volume', title: 'Volumes', to: 'volumes' },
  { of: 'volumeGroup', title: 'Volume groups', to: 'volume-groups' },
  { of: 'policy', title: 'Policies', to: 'policies' },
] as const;

function useKinds() {
  const can = useCan();
  return KINDS.filter(({ of }) => can(SEARCHES[of][1]));
}

export function SearchBox({ onGo }: { onGo(): void }) {
  const navigate = useNavigate();
  const go = (event: FormEvent<HTMLFormElement>) => {
    event.preventDefault();
    const q = String(new FormData(event.currentTarget).get('q')).trim();
    event.currentTarget.reset();
    onGo();
    void navigate(`/search?${new URLSearchParams({ q })}`);
  };
  if (useKinds().length === 0) return null;
  return (
    <form onSubmit={go}>
      <input type="search" name="q" aria-label="Search everything" placeholder="Search everything" autoComplete="off" />
    </form>
  );
}

export function Search() {
  const search = useFilter()('q')?.trim();
  const kinds = useKinds();
  return (
    <Page title="Search">
      <Card>
        <div className="filters">
          <Filter name="q" label="Part of a name" />
        </div>
      </Card>
      <div className="halves">
        {search &&
          kinds.map(({ of, title, to }) => (
            <Card key={of} title={title}>
              <Paged list={SEARCHES[of][0]} input={{ search }}>
                {(found) =>
                  found.length === 0 ? (
                    <Empty>None matches.</Empty>
                  ) : (
                    <ul className="leaves">
                      {found.map(({ name }) => (
                        <li key={name}>
                          <NameLink to={to} name={name} />
                        </li>
                      ))}
                    </ul>
                  )
                }
              </Paged>
            </Card>
          ))}
      </div>
    </Page>
  );
}
