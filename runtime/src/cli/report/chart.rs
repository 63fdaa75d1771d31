//! Line charts with error bars, as SVG.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::prelude::*;

use crate::toolkit::Estimate;

const SIZE: (u32, u32) = (720, 400);
const FONT: &str = "sans-serif";
const INK: RGBColor = RGBColor(0x33, 0x3a, 0x45);
const GRID: RGBColor = RGBColor(0xe6, 0xe9, 0xee);
/// The first six are told apart also by readers who are colour-blind.
const COLOURS: [RGBColor; 12] = [
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0x56, 0xb4, 0xe9),
    RGBColor(0x22, 0x22, 0x22),
    RGBColor(0x88, 0x22, 0x55),
    RGBColor(0x99, 0x99, 0x33),
    RGBColor(0x5b, 0x3c, 0xc4),
    RGBColor(0x8c, 0x56, 0x2d),
    RGBColor(0x99, 0x99, 0x99),
];
/// About the width of a letter in a label.
const LETTER: usize = 7;
/// A longer series is drawn as a bare line, with its intervals as a band.
const MOST_DOTS: usize = 40;

/// A figure whose vertical axis includes 0.
#[derive(Clone, Debug, Default)]
pub struct Chart {
    /// Stands above the figure.
    pub title: String,
    /// What the horizontal axis shows.
    pub x_label: String,
    /// What the vertical axis shows.
    pub y_label: String,
    /// If there are any, the names of x = 0, 1, 2 and so on.
    pub categories: Vec<String>,
    /// Whether x counts the nines of a percentile: 1 for the 90th, 2 for the 99th.
    pub has_nines: bool,
    /// The lines. If there are several, a legend names them.
    pub series: Vec<Series>,
    /// Points beside the lines. Each of up to three kinds has its own shape.
    pub marks: Vec<Marks>,
}

/// Points of one kind, in the colours of the lines that they belong to.
#[derive(Clone, Debug, Default)]
pub struct Marks {
    /// Their name in the legend.
    pub name: String,
    /// The points, as x and y, for each line.
    pub by_series: Vec<Vec<(f64, f64)>>,
}

/// One line of a chart.
#[derive(Clone, Debug, Default)]
pub struct Series {
    /// Its name in the legend.
    pub name: String,
    /// Each x, with its y.
    pub points: Vec<(f64, Estimate)>,
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), Box<dyn std::error::Error>>;

impl Chart {
    /// The chart as an `<svg>` element, with its text escaped.
    pub fn svg(&self) -> String {
        self.svg_of_size(SIZE)
    }

    /// The same with this width and height. A legend of over two lines adds to that.
    pub fn svg_of_size(&self, (width, height): (u32, u32)) -> String {
        const USUAL_HEADING: u32 = 84;
        const DRAWS: &str = "nothing fails in drawing to a string";
        let (mut svg, mut scratch) = (String::new(), String::new());
        let heading = self.draw_heading(
            &SVGBackend::with_string(&mut scratch, (width, height)).into_drawing_area(),
        );
        let height = height + (heading.expect(DRAWS) as u32).saturating_sub(USUAL_HEADING);
        self.draw(SVGBackend::with_string(&mut svg, (width, height)).into_drawing_area())
            .expect(DRAWS);
        svg
    }

    /// Whether the names of the categories would overlap. The axis then has numbers, which the legend explains.
    fn is_crowded(&self, area: &Area) -> bool {
        let longest = self
            .categories
            .iter()
            .map(|name| name.chars().count())
            .max();
        longest.is_some_and(|longest| {
            (longest + 1) * LETTER * self.categories.len() + 120 > area.dim_in_pixel().0 as usize
        })
    }

    fn draw(&self, area: Area) -> Drawn {
        area.fill(&WHITE)?;
        let text = |size: u32| (FONT, size).into_font().color(&INK);
        let top = self.draw_heading(&area)?;
        let ((xs, ys), is_crowded) = (self.ranges(), self.is_crowded(&area));
        let mut chart = ChartBuilder::on(&area)
            .margin(16)
            .margin_top(top)
            .margin_right(32)
            .x_label_area_size(44)
            .y_label_area_size(72)
            .build_cartesian_2d(xs, ys)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .axis_style(INK)
            .x_labels(self.categories.len().clamp(7, 20) + 1)
            .y_labels(8)
            .x_label_formatter(&|x| self.x_tick(*x, is_crowded))
            .y_label_formatter(&|y| tick(*y))
            .label_style(text(16))
            .axis_desc_style(text(17))
            .x_desc(printable(&self.x_label))
            .y_desc(printable(&self.y_label))
            .draw()?;
        for (series, colour) in self.series.iter().zip(COLOURS.iter().cycle()) {
            let mut points: Vec<_> = series.finite().collect();
            points.sort_by(|a, b| a.0.total_cmp(&b.0));
            let means = points.iter().map(|(x, y)| (*x, y.mean));
            if self.categories.is_empty() {
                let width = if points.len() > 250 { 1 } else { 2 };
                chart.draw_series(LineSeries::new(means.clone(), colour.stroke_width(width)))?;
            }
            if self.categories.is_empty() && points.len() > MOST_DOTS {
                let edge = |end: usize| {
                    points
                        .iter()
                        .filter_map(move |(x, y)| Some((*x, y.interval?[end])))
                };
                let band: Vec<_> = edge(0).chain(edge(1).rev()).collect();
                chart
                    .draw_series((!band.is_empty()).then(|| Polygon::new(band, colour.mix(0.2))))?;
                continue;
            }
            chart.draw_series(means.map(|point| Circle::new(point, 3, colour.filled())))?;
            chart.draw_series(points.iter().filter_map(|(x, y)| {
                let [low, high] = y.interval?;
                Some(ErrorBar::new_vertical(*x, low, y.mean, high, colour, 8))
            }))?;
        }
        for (kind, marks) in self.marks.iter().enumerate() {
            for (points, colour) in marks.by_series.iter().zip(COLOURS.iter().cycle()) {
                for point in points {
                    draw_mark(&area, kind, chart.backend_coord(point), *colour)?;
                }
            }
        }
        Ok(area.present()?)
    }

    /// Draws the title and the legend, above the plot where they hide nothing. Returns their height.
    fn draw_heading(&self, area: &Area) -> Result<i32, Box<dyn std::error::Error>> {
        const LEFT: i32 = 88;
        let text = |size: u32| (FONT, size).into_font().color(&INK);
        let (mut x, mut y) = (LEFT, 12);
        if !self.title.is_empty() {
            area.draw_text(&printable(&self.title), &text(21), (x, y))?;
            y += 28;
        }
        if self.is_crowded(area) {
            for (number, name) in (1..).zip(&self.categories) {
                let key = format!("{number}: {}", printable(name));
                let width = 16 + (LETTER * key.chars().count()) as i32;
                if x > LEFT && x + width > area.dim_in_pixel().0 as i32 {
                    (x, y) = (LEFT, y + 20);
                }
                area.draw_text(&key, &text(16), (x, y))?;
                x += width;
            }
            (x, y) = (LEFT, y + 24);
        }
        if self.series.len() < 2 {
            return Ok(y);
        }
        for (series, colour) in self.series.iter().zip(COLOURS.iter().cycle()) {
            let width = 40 + 7 * series.name.chars().count() as i32;
            if x > LEFT && x + width > area.dim_in_pixel().0 as i32 {
                (x, y) = (LEFT, y + 20);
            }
            area.draw(&Rectangle::new(
                [(x, y + 4), (x + 14, y + 8)],
                colour.filled(),
            ))?;
            area.draw_text(&printable(&series.name), &text(16), (x + 20, y))?;
            x += width;
        }
        for (kind, marks) in self.marks.iter().enumerate() {
            if kind == 0 {
                (x, y) = (LEFT, y + 20);
            }
            draw_mark(area, kind, (x + 7, y + 6), INK)?;
            area.draw_text(&printable(&marks.name), &text(16), (x + 20, y))?;
            x += 40 + 7 * marks.name.chars().count() as i32;
        }
        Ok(y + 24)
    }

    fn ranges(&self) -> (Range<f64>, Range<f64>) {
        let marks = || {
            self.marks
                .iter()
                .flat_map(|marks| marks.by_series.iter().flatten())
        };
        let points = || {
            self.series
                .iter()
                .flat_map(Series::finite)
                .chain(marks().map(|(x, y)| (*x, Estimate::exact(*y))))
        };
        let ends = points().flat_map(|(_, y)| y.interval.unwrap_or([y.mean; 2]));
        let ys = span(ends.chain([0.0]), 0.05);
        match self.categories.len() {
            0 => (span(points().map(|(x, _)| x), 0.03), ys),
            count => (-0.5..count as f64 - 0.5, ys),
        }
    }

    fn x_tick(&self, x: f64, is_crowded: bool) -> String {
        let (place, is_whole) = (x.round() as usize, (x - x.round()).abs() < 1e-6);
        match self.categories.get(place) {
            _ if self.has_nines && is_whole => format!(
                "{:.*}",
                place.saturating_sub(2),
                100.0 - 10_f64.powf(2.0 - x)
            ),
            None if self.categories.is_empty() && !self.has_nines => tick(x),
            Some(_) if is_whole && is_crowded => (place + 1).to_string(),
            Some(name) if is_whole => printable(name),
            _ => String::new(),
        }
    }
}

impl Series {
    fn finite(&self) -> impl Iterator<Item = (f64, Estimate)> {
        // Far below the largest double, so that an axis's length is finite too.
        let fits = |number: f64| number.abs() < 1e300;
        self.points.iter().copied().filter(move |(x, y)| {
            fits(*x) && fits(y.mean) && y.interval.into_iter().flatten().all(fits)
        })
    }
}

fn draw_mark(area: &Area, kind: usize, at: (i32, i32), colour: RGBColor) -> Drawn {
    let outline = colour.stroke_width(2);
    Ok(match kind {
        0 => area.draw(&Circle::new(at, 6, outline)),
        1 => area.draw(&Cross::new(at, 5, outline)),
        _ => area.draw(&TriangleMarker::new(at, 7, colour.filled())),
    }?)
}

/// A range that holds the values, with some room beyond each end but 0.
fn span(values: impl Iterator<Item = f64>, room: f64) -> Range<f64> {
    let ends = values.map(|value| (value, value));
    let ends = ends.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
    let (low, high) = ends.unwrap_or_default();
    if high - low <= (1e-9 * high.abs()).max(1e-100) {
        let room = high.abs().max(1.0);
        return if low == 0.0 { 0.0 } else { low - room }..high + room;
    }
    let room = |end: f64| if end == 0.0 { 0.0 } else { room * (high - low) };
    low - room(low)..high + room(high)
}

fn tick(number: f64) -> String {
    let (scaled, suffix) = match number.abs() {
        1e6..1e12 => (number / 1e6, " M"),
        1e4..1e6 => (number / 1e3, " k"),
        _ => (number, ""),
    };
    // Steps of a tenth leave noise in the last digits.
    let rounded: f64 = format!("{scaled:.6e}").parse().unwrap_or(scaled);
    match rounded.abs() {
        0.0 => "0".to_owned(),
        1e-4..1e6 => format!("{rounded}{suffix}"),
        _ => format!("{rounded:e}"),
    }
}

/// XML has no way to write most control characters.
fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chart(name: &str, points: &[(f64, f64)]) -> String {
        let points = points.iter().map(|(x, y)| (*x, Estimate::exact(*y)));
        let series = Series {
            name: name.to_owned(),
            points: points.collect(),
        };
        let chart = Chart {
            title: name.to_owned(),
            series: vec![series; 2],
            ..Chart::default()
        };
        chart.svg()
    }

    #[test]
    fn text_stays_text() {
        let svg = chart("<b>&\u{1b}", &[(1.0, 2.0)]);
        assert_eq!(svg.matches("&lt;b&gt;&amp;\u{fffd}").count(), 3);
    }

    #[test]
    fn names_that_would_overlap_move_to_the_legend() {
        let svg = |count| {
            Chart {
                categories: (0..count).map(|n| format!("gamma({n}, 0.5)")).collect(),
                ..Chart::default()
            }
            .svg()
        };
        assert!(svg(12).contains("12: gamma(11, 0.5)") && svg(3).contains("\ngamma(2, 0.5)\n"));
    }

    #[test]
    fn marks_are_drawn_once_each_and_named_in_the_legend() {
        let marks = Marks {
            name: "measured".to_owned(),
            by_series: vec![vec![(1.0, 2.0)], vec![(3.0, 40.0)]],
        };
        let svg = Chart {
            series: vec![Series::default(); 2],
            marks: vec![marks],
            ..Chart::default()
        }
        .svg();
        assert_eq!(svg.matches("<circle").count(), 3);
        assert!(svg.contains("measured") && svg.contains("\n40\n"), "{svg}");
    }

    #[test]
    fn only_finite_points_are_drawn_and_any_range_will_do() {
        let dots = |points| chart("", points).matches("<circle").count() / 2;
        assert_eq!(dots(&[]), 0);
        assert_eq!(dots(&[(0.0, 0.0), (0.0, 0.0)]), 2);
        assert_eq!(dots(&[(1e18, 1e-320), (1e18 + 128.0, 0.0)]), 2);
        assert_eq!(dots(&[(1.0, f64::NAN), (2.0, f64::MAX), (3.0, -1.0)]), 1);
    }
}
