//! The colour, dash pattern and marker that tell one series from another.

/// The style of the series with this number. Styles repeat after forty series.
#[derive(Clone, Copy)]
pub(crate) struct Style(pub usize);

impl Style {
    /// The first six are from the Okabe-Ito palette, which colour-blind readers can tell apart.
    const COLOURS: [&str; 10] = [
        "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#8c564b",
        "#444444", "#8f9a1b",
    ];

    pub fn colour(self) -> &'static str {
        Self::COLOURS[self.0 % Self::COLOURS.len()]
    }

    /// How many times the colours have been used up before this series.
    fn cycle(self) -> usize {
        self.0 / Self::COLOURS.len()
    }

    pub fn dashes(self) -> &'static str {
        ["none", "7 3", "2 3", "9 3 2 3"][self.cycle() % 4]
    }

    /// Bars have no dashes to tell them apart, so each later cycle of colours is paler.
    pub fn opacity(self) -> f64 {
        [1.0, 0.6, 0.35, 0.15][self.cycle() % 4]
    }

    pub fn marker(self) -> Marker {
        use Marker::{Circle, Diamond, Square, Triangle};
        [Circle, Square, Triangle, Diamond][(self.0 % Self::COLOURS.len() + self.cycle()) % 4]
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Marker {
    Circle,
    Square,
    Triangle,
    Diamond,
}
