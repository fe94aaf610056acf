//! The part of the view that a small terminal shows.

use ratatui::buffer::Buffer;
use ratatui::crossterm::event::KeyCode;
use ratatui::layout::Rect;
use ratatui::text::Line;
use ratatui::widgets::{Paragraph, Widget};

/// Columns for each press of a key.
const SIDE_STEP: usize = 8;

#[derive(Default)]
pub struct Scroll {
    top: usize,
    left: usize,
    /// The lines that were last shown at once.
    page: usize,
}

impl Scroll {
    /// It may go too far: only [`Scroll::show`] knows where the view ends.
    pub fn press(&mut self, key: KeyCode) {
        match key {
            KeyCode::Up | KeyCode::Char('k') => self.top = self.top.saturating_sub(1),
            KeyCode::Down | KeyCode::Char('j') => self.top = self.top.saturating_add(1),
            KeyCode::Left | KeyCode::Char('h') => self.left = self.left.saturating_sub(SIDE_STEP),
            KeyCode::Right | KeyCode::Char('l') => self.left += SIDE_STEP,
            KeyCode::PageUp => self.top = self.top.saturating_sub(self.page),
            KeyCode::PageDown | KeyCode::Char(' ') => self.top = self.top.saturating_add(self.page),
            KeyCode::Home => (self.top, self.left) = (0, 0),
            KeyCode::End => self.top = usize::MAX,
            _ => {}
        }
    }

    pub fn show(&mut self, lines: &[Line], area: Rect, screen: &mut Buffer) {
        let widest = lines.iter().map(Line::width).max().unwrap_or(0).min(u16::MAX.into());
        self.page = area.height.into();
        self.top = self.top.min(lines.len().saturating_sub(self.page));
        self.left = self.left.min(widest.saturating_sub(area.width.into()));
        let shown: Vec<_> = lines.iter().skip(self.top).take(self.page).cloned().collect();
        Paragraph::new(shown).scroll((0, self.left as u16)).render(area, screen);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_keys_reach_every_edge_and_go_no_further() {
        let (lines, mut scroll) = (["0123456789abcdef", "ghijklmnopqrstuv"].map(Line::from), Scroll::default());
        let after = |key| {
            let mut screen = Buffer::empty(Rect::new(0, 0, 4, 1));
            scroll.press(key);
            scroll.show(&lines, screen.area, &mut screen);
            screen.content.iter().map(|cell| cell.symbol()).collect::<String>()
        };
        let keys = [KeyCode::Right, KeyCode::Right, KeyCode::Right, KeyCode::End, KeyCode::Left, KeyCode::Home];
        assert_eq!(keys.map(after), ["89ab", "cdef", "cdef", "stuv", "klmn", "0123"]);
    }
}
