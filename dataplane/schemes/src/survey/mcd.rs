//! Move copy down (Laoutaris, Syntila and Stavrakakis, 2004): like `lcd`, but a cache that answers
//! another router deletes its own copy. A cache that answers a consumer keeps its copy, since there
//! is no router below to take it.

use poolcache_engine::scheme::{Answer, Context, Delivery, Hit, Request, Scheme};
use poolcache_tables::Cached;

use crate::lcd::copy_down;
use crate::{Need, SchemeKind};

pub(super) const KIND: SchemeKind =
    SchemeKind::new("mcd", "A hit moves the copy one router down", |_, _| Box::new(Mcd))
        .needing(&[Need::Neighbours])
        .shardable();

struct Mcd;

impl Scheme for Mcd {
    fn on_hit(
        &mut self,
        context: &mut Context<'_>,
        request: &Request<'_>,
        _: Cached<'_>,
        hit: &mut Hit,
    ) {
        hit.erase = context.node().is_peer(request.face);
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        copy_down(context, answer, delivery);
    }
}
