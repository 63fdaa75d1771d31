//! The emulated switch: a crossbar with each node on the port of its number.

use crate::plan::Route;

/// The route between two nodes.
///
/// A route byte holds six bits of the distance between ports. Two reach the first 4,096 nodes.
pub(crate) fn route(from: u32, to: u32) -> Route {
    let digits = [12, 6, 0].map(|shift| (to.wrapping_sub(from) >> shift & 0x3F) as i8);
    Route::new(&digits[usize::from(from.max(to) < 1 << 12)..])
}

/// The route with which `sent` begins.
pub(super) fn route_of(sent: &[u8]) -> &[u8] {
    &sent[..sent.iter().take_while(|&&byte| byte & 0x80 != 0).count()]
}

/// Where a route leads, if this switch can follow it. With no route there is no switch, and a cable
/// joins nodes 0 and 1.
pub(super) fn destination(from: u32, route: &[u8]) -> Option<u32> {
    let add_digit = |distance: u32, byte: &u8| distance << 6 | u32::from(byte & 0x3F);
    match route.len() {
        0 => Some(from ^ 1),
        digits @ 1..=3 if route.iter().all(|byte| byte & 0x40 == 0) => {
            Some((from + route.iter().fold(0, add_digit)) % (1 << (6 * digits)))
        }
        _ => None,
    }
}
